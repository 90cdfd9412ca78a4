#!/usr/bin/env bash
# Runs the end-to-end suite against the oldest Kubernetes that the chart accepts. Needs micromamba.
set -euo pipefail
cd "$(dirname "$0")/../.."
version=1.31.4
usual=${CONTROL_PLANE_BIN:-$HOME/.cache/control-plane}
oldest=$usual-$version

if [ ! -x "$oldest/conda/bin/kube-apiserver" ]; then
  micromamba create --quiet --yes --prefix "$oldest/conda" --channel conda-forge "kubernetes-server=$version"
fi
ln -sf "$usual"/* "$oldest"
ln -sf "$oldest"/conda/bin/kube-{apiserver,controller-manager} "$oldest"
CONTROL_PLANE_BIN=$oldest exec bun tests/e2e/run.ts
