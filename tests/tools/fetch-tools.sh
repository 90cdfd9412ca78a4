#!/usr/bin/env bash
# Puts helm, Prometheus, promtool and Spin beside the control plane's programs, once.
set -euo pipefail
bin=${CONTROL_PLANE_BIN:-$HOME/.cache/control-plane}
mkdir -p "$bin"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# From helm's own Go module, which takes a few minutes. The note beside it says which build is there.
helm=helm.sh/helm/v4/cmd/helm@v4.3.2
if [ ! -x "$bin/helm" ] || [ "$(cat "$bin/helm.module" 2> /dev/null)" != "$helm" ]; then
  GOBIN=$scratch CGO_ENABLED=0 go install -trimpath -ldflags "-s -w" "$helm"
  rm -f "$bin/helm"
  install -m 755 helm "$bin/helm"
  echo "$helm" > "$bin/helm.module"
fi

for tool in promtool prometheus spin; do
  if [ -x "$bin/$tool" ]; then
    continue
  elif command -v "$tool" > /dev/null; then
    install -m 755 "$(command -v "$tool")" "$bin/$tool"
  else
    command -v apt-get > /dev/null || { echo "install $tool, and run this again" >&2; exit 1; }
    # Unpacked, not installed: that needs no root, and starts no service.
    mkdir -p lists/partial cache
    apt=(apt-get -qq -o "Dir::State::lists=$scratch/lists" -o "Dir::Cache=$scratch/cache" -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" download "$tool" 2> /dev/null || "${apt[@]}" download prometheus
    for package in ./*.deb; do dpkg-deb -x "$package" unpacked; done
    install -m 755 "unpacked/usr/bin/$tool" "$bin/$tool"
  fi
done
