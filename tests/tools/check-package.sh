#!/usr/bin/env bash
# Installs the package outside the checkout, from a tarball and from git, and uses it with no Bun on the PATH.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
PATH=$(tr ':' '\n' <<< "$PATH" | while read -r folder; do [ -e "$folder/bun" ] || printf '%s:' "$folder"; done)
PATH=${PATH%:}

# A repository of the working tree as it is, committed or not.
mkdir "$scratch/repository"
(cd "$root" && git ls-files -z --cached --others --exclude-standard | tar c --null --ignore-failed-read -T -) | tar x -C "$scratch/repository"
cd "$scratch/repository"
git init --quiet && git add --all && git -c user.name=test -c user.email=test@example.invalid commit --quiet --message test
npm pack --silent --pack-destination "$scratch" > /dev/null

for source in "$scratch"/x-pdb-*.tgz "git+file://$scratch/repository"; do
  cd "$(mktemp -d "$scratch/user.XXXX")"
  echo '{"private": true, "type": "module"}' > package.json
  npm install --silent "$source"
  node_modules/.bin/x-pdb demo | grep "One winner"
  node_modules/.bin/kubectl-xpdb --help | grep "kubectl xpdb status"
  test -f node_modules/x-pdb/dist/lib/src/index.d.ts
  node --input-type=module --eval 'import { serveProbe, StateService } from "x-pdb"; console.log(serveProbe.name, StateService.typeName)'
  "$root/node_modules/.bin/bun" "$root/tests/tools/check-serves.ts" "$PWD/node_modules/.bin/x-pdb"
done
