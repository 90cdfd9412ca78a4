#!/usr/bin/env bash
# Usage: release-files.sh VERSION OWNER/REPOSITORY. Writes a release's files to dist/release, and its chart to dist/chart
# too. It publishes nothing. Needs helm and syft.
set -euo pipefail
cd "$(dirname "$0")/.."
version=$1 repository=$2
release=$PWD/dist/release
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
rm -rf "$release" dist/chart
mkdir -p "$release"

npm pack --silent --pack-destination "$release"
cp deploy/schema/*.json "$release"

cat > "$release/xpdb.yaml" << EOT
apiVersion: krew.googlecontainertools.github.com/v1alpha2
kind: Plugin
metadata:
  name: xpdb
spec:
  version: v$version
  homepage: https://github.com/$repository
  shortDescription: Inspect disruption budgets that span clusters
  description: Lists x-pdb's budgets, explains why a pod or a drain waits, and checks an installation.
  platforms:
EOT
# There is no darwin-x64: Bun leaves that file with a signature that does not match it, and renews only arm64's.
for target in linux-x64 linux-arm64 darwin-arm64; do
  # krew installs only from an archive.
  .github/release-archive.sh "$target" "$release"
  architecture=${target#*-}
  cat >> "$release/xpdb.yaml" << EOT
    - selector:
        matchLabels: { os: ${target%-*}, arch: ${architecture/x64/amd64} }
      uri: https://github.com/$repository/releases/download/v$version/x-pdb-$target.tar.gz
      sha256: "$(sha256sum < "$release/x-pdb-$target.tar.gz" | cut -c 1-64)"
      bin: x-pdb-$target
EOT
done

cp -r deploy/chart "$scratch/chart"
sed -i "s|^  repository: x-pdb$|  repository: ${repository,,}|" "$scratch/chart/values.yaml"
helm package "$scratch/chart" --version "$version" --app-version "$version" --destination dist/chart
cp "dist/chart/x-pdb-$version.tgz" "$release/x-pdb-chart-$version.tgz"

# No scanner can look into the executable, or read bun.lock. So this lists the packages that it is compiled from.
mkdir "$scratch/packages"
cp package.json bun.lock "$scratch/packages"
node_modules/.bin/bun install --cwd "$scratch/packages" --frozen-lockfile --production --ignore-scripts --silent
"${SYFT:-syft}" scan "dir:$scratch/packages" --quiet --override-default-catalogers javascript-package-cataloger \
  --source-name x-pdb --source-version "$version" --output "spdx-json=$release/x-pdb.spdx.json"

cd "$release"
sha256sum -- * > "$scratch/SHA256SUMS"
mv "$scratch/SHA256SUMS" .
