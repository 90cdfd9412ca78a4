name: test
on:
  pull_request:
  push:
    branches: [main]
  workflow_call:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade tests build the last release.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/setup-go@v5
        with:
          go-version-file: tests/control-plane/go.mod
          cache: false
      - uses: actions/cache@v4
        with:
          path: ~/.cache/control-plane
          key: control-plane-${{ hashFiles('tests/control-plane/go.sum', 'tests/tools/fetch-tools.sh') }}
      - run: .ci/run
      - run: docker build --tag x-pdb . && docker run --rm --read-only x-pdb --version
