#!/usr/bin/env bash
# Usage: fetch-programs.sh FOLDER. Puts all that a node runs, and buildah, into FOLDER/bin, once for each version of
# this script. Debian's packages are unpacked and not installed, since installing containerd would start a service.
set -euo pipefail
script=$(realpath "$0")
programs=$1
cmp -s "$script" "$programs/fetched-by" && exit 0
for part in bin conda debian debs apt; do rm -rf "${programs:?}/$part"; done
mkdir -p "$programs"/{bin,debs,apt/lists/partial,apt/cache}
cd "$programs"

# The other suites run newer ones. This Helm is the oldest that the manual names.
micromamba create --quiet --yes --prefix "$programs/conda" --channel conda-forge \
  kubernetes-{server,node,client}=1.34.3 kubernetes-helm=3.14.4 coredns=1.8.4 buildah=1.43.0
ln -s "$programs"/conda/bin/{kube*,helm,coredns,buildah} bin

# The etcd of conda-forge and of Debian 12 is too old to serve consistent lists from the watch cache.
CGO_ENABLED=0 go build -C "$(dirname "$script")/../control-plane" -trimpath -ldflags "-s -w" \
  -o "$programs/bin/etcd" go.etcd.io/etcd/server/v3

apt=(apt-get -qq -o "Dir::State::lists=$programs/apt/lists" -o "Dir::Cache=$programs/apt/cache" -o APT::Sandbox::User=root)
"${apt[@]}" update
"${apt[@]}" install --simulate --reinstall --no-install-recommends \
  busybox-static containerd containernetworking-plugins iptables netavark runc |
  awk '$1 == "Inst" { print $2 }' | (cd debs && xargs "${apt[@]}" download)
for package in debs/*.deb; do dpkg-deb -x "$package" debian; done
rm -r apt debs

for name in busybox containerd containerd-shim-runc-v2 ctr runc; do
  ln -s "$(find "$programs/debian" -type f -path "*bin/$name")" "bin/$name"
done

# iptables needs libraries that were only unpacked.
libraries=$programs/debian/usr/lib/$(uname -m)-linux-gnu
for name in ip{,6}tables{,-save,-restore}; do
  printf '#!/bin/sh\nLD_LIBRARY_PATH=%s XTABLES_LIBDIR=%s/xtables exec %s %s "$@"\n' \
    "$libraries" "$libraries" "$programs/debian/usr/sbin/xtables-nft-multi" "$name" > "bin/$name"
  chmod +x "bin/$name"
done

cp "$script" fetched-by
