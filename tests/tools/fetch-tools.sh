#!/usr/bin/env bash
# Puts Helm 3 and 4, actionlint, Prometheus, promtool, VictoriaMetrics and Spin beside the control plane's programs, once.
set -euo pipefail
bin=${CONTROL_PLANE_BIN:-$HOME/.cache/control-plane}
mkdir -p "$bin"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# From the program's own Go module, which takes a few minutes. The note beside it says which build is there.
build() {
  local name=$1 module=$2
  if [ ! -x "$bin/$name" ] || [ "$(cat "$bin/$name.module" 2> /dev/null)" != "$module" ]; then
    GOBIN=$scratch/$name CGO_ENABLED=0 go install -trimpath -ldflags "-s -w" "$module"
    rm -f "$bin/$name"
    install -m 755 "$name"/* "$bin/$name"
    echo "$module" > "$bin/$name.module"
  fi
}
build helm helm.sh/helm/v4/cmd/helm@v4.3.2
build helm3 helm.sh/helm/v3/cmd/helm@v3.22.1
build actionlint github.com/rhysd/actionlint/cmd/actionlint@v1.7.12

for tool in promtool prometheus victoria-metrics spin; do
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
