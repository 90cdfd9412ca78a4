name: docs
on:
  push:
    branches: [main]
permissions:
  contents: write
concurrency: docs
jobs:
  publish:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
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
