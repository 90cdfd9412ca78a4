#!/usr/bin/env bash
# Builds each earlier release into dist/releases, for the upgrade tests, and checks the protocol against it.
set -euo pipefail
cd "$(dirname "$0")/../.."
# Outside the project, so that a release cannot find our dependencies in place of its own.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

build() {
  local commit=$2 source=$scratch/$1 out=$PWD/dist/releases/$1
  git cat-file -e "$commit" 2> /dev/null || git fetch --quiet origin "$commit"
  if [ "$(cat "$out/commit" 2> /dev/null)" != "$commit" ] || [ ! -f "$out/deploy/chart/Chart.yaml" ]; then
    mkdir "$source"
    git archive "$commit" | tar x -C "$source"
    (cd "$source" && bun install --frozen-lockfile --production --ignore-scripts --silent && rm -rf node_modules/.bin)
    rm -rf "$out"
    (cd "$source" && bun run --silent compile --outfile "$out/x-pdb" > /dev/null)
    git archive "$commit" buf.yaml proto deploy/chart | tar x -C "$out"
    echo "$commit" > "$out/commit"
  fi
  buf breaking --against "$out"
}

build 0.1.0 2e238f1138c9286b5895793dd0d9cce6e13dc784
build 0.2.0 8e667c7c48cd69780d5615a30b46a4738cd95ae2
build 0.3.0 46d6e1501bfe73bcf24368067ff343b5be710db3
