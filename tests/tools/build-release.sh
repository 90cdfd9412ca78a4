#!/usr/bin/env bash
# Builds the last release into dist/release, for the upgrade tests, and checks the protocol against it.
set -euo pipefail
cd "$(dirname "$0")/../.."
release=2e238f1138c9286b5895793dd0d9cce6e13dc784
out=$PWD/dist/release

git cat-file -e "$release" 2> /dev/null || git fetch --quiet origin "$release"
if [ "$(cat "$out/commit" 2> /dev/null)" != "$release" ]; then
  # Outside the project, so that it cannot find our dependencies in place of its own.
  source=$(mktemp -d)
  trap 'rm -rf "$source"' EXIT
  git archive "$release" | tar x -C "$source"
  (cd "$source" && bun install --frozen-lockfile --production --ignore-scripts --silent && rm -rf node_modules/.bin)
  rm -rf "$out"
  (cd "$source" && bun run --silent compile --outfile "$out/x-pdb" > /dev/null)
  git archive "$release" buf.yaml proto deploy/chart/crds | tar x -C "$out"
  echo "$release" > "$out/commit"
fi
buf breaking --against "$out"
