#!/usr/bin/env bash
# Builds the last release into dist/last-release, for the upgrade tests, and checks the protocol against it.
set -euo pipefail
cd "$(dirname "$0")/../.."
commit=46d6e1501bfe73bcf24368067ff343b5be710db3 # 0.3.0
out=$PWD/dist/last-release

if [ "$(cat "$out/commit" 2> /dev/null)" != "$commit" ]; then
  # Outside the project, so that the release cannot find our dependencies in place of its own.
  source=$(mktemp -d)
  trap 'rm -rf "$source"' EXIT
  git cat-file -e "$commit" 2> /dev/null || git fetch --quiet origin "$commit"
  git archive "$commit" | tar x -C "$source"
  (cd "$source" && bun install --frozen-lockfile --production --ignore-scripts --silent && rm -rf node_modules/.bin)
  rm -rf "$out"
  (cd "$source" && bun run --silent compile --outfile "$out/x-pdb" > /dev/null)
  git archive "$commit" buf.yaml proto deploy/chart | tar x -C "$out"
  echo "$commit" > "$out/commit"
fi
buf breaking --against "$out"
