name: docs
on:
  push:
    branches: [main]
permissions:
  contents: write
# The chart index is published to the same branch.
concurrency: gh-pages
jobs:
  publish:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm run docs:build
      - name: Replace the site, and keep the chart index and the charts
        run: |
          .github/pages.sh "Publish the manual" "
            find . -mindepth 1 -maxdepth 1 ! -name .git ! -name index.yaml ! -name '*.tgz' ! -name CNAME \
              ! -name charts ! -name artifacthub-repo.yml -exec rm -r {} +
            cp -r '$PWD/docs/site/.' .
            touch .nojekyll"
