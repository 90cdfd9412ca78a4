#!/usr/bin/env bash
# Usage: release-archive.sh TARGET FOLDER. Writes one platform's executable there, and its archive with the licences.
set -euo pipefail
target=$1 folder=$(realpath "$2")
cd "$(dirname "$0")/.."

npm run --silent compile -- --target "bun-$target" --outfile "$folder/x-pdb-$target"
node_modules/.bin/bun deploy/notices.ts > "$folder/THIRD-PARTY-NOTICES"
tar -czf "$folder/x-pdb-$target.tar.gz" LICENSE -C "$folder" THIRD-PARTY-NOTICES "x-pdb-$target"
