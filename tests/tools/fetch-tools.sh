#!/usr/bin/env bash
# Puts Helm 3 and 4, actionlint, Prometheus, promtool, VictoriaMetrics and Spin beside the control plane's programs, once.
set -euo pipefail
bin=${CONTROL_PLANE_BIN:-$HOME/.cache/control-plane}
mkdir -p "$bin"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# Takes the name to give the program, its package and version, and its name in that package.
from_conda_forge() {
  local prefix=$bin/packages/${2/=/-}
  [ -x "$prefix/bin/$3" ] || micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "$2"
  ln -sf "$prefix/bin/$3" "$bin/$1"
}

# For what conda-forge lacks. The package is unpacked, not installed: that needs no root, and starts no service.
from_debian() {
  [ -x "$bin/$1" ] && return
  mkdir -p lists/partial cache
  local apt=(apt-get -qq -o "Dir::State::lists=$scratch/lists" -o "Dir::Cache=$scratch/cache" -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  # Debian 12 has promtool in the package of Prometheus.
  "${apt[@]}" download "$1" 2> /dev/null || "${apt[@]}" download prometheus
  for package in ./*.deb; do dpkg-deb -x "$package" unpacked; done
  install -m 755 "unpacked/usr/bin/$1" "$bin/$1"
}

from_conda_forge helm kubernetes-helm=4.2.0 helm
from_conda_forge helm3 kubernetes-helm=3.19.0 helm
from_conda_forge actionlint actionlint=1.7.12 actionlint
for program in prometheus promtool victoria-metrics spin; do from_debian "$program"; done
