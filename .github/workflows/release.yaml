name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
jobs:
  test:
    uses: ./.github/workflows/test.yaml
  publish:
    needs: test
    runs-on: ubuntu-24.04
    # The manual is published to the same branch.
    concurrency: gh-pages
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: azure/setup-helm@v4
      - uses: docker/setup-buildx-action@v3
      - name: Check that the tag is the package's version
        run: |
          test "$GITHUB_REF_NAME" = "v$(node -p 'require("./package.json").version')"
          echo "VERSION=${GITHUB_REF_NAME#v}" >> "$GITHUB_ENV"
          echo "REPOSITORY=${GITHUB_REPOSITORY,,}" >> "$GITHUB_ENV"
      - name: Publish the image
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          docker buildx build --platform linux/amd64,linux/arm64 --tag "ghcr.io/$REPOSITORY:$VERSION" --push .
      - name: Publish the executables, the package and the chart
        run: |
          mkdir -p dist/release
          npm pack --pack-destination dist/release
          for target in linux-x64 linux-arm64 darwin-x64 darwin-arm64; do
            npm run compile -- --target "bun-$target" --outfile "dist/release/x-pdb-$target"
          done
          sed -i "s|^  repository: x-pdb$|  repository: $REPOSITORY|" deploy/chart/values.yaml
          helm package deploy/chart --version "$VERSION" --app-version "$VERSION" --destination dist/chart
          cp "dist/chart/x-pdb-$VERSION.tgz" "dist/release/x-pdb-chart-$VERSION.tgz"
          (cd dist/release && sha256sum -- * > SHA256SUMS)
          gh release create "$GITHUB_REF_NAME" --generate-notes dist/release/*
      - name: Add the chart to the index on GitHub Pages
        run: |
          .github/pages.sh "Publish chart $VERSION" "
            cp '$PWD'/dist/chart/*.tgz .
            helm repo index . \$(test -f index.yaml && echo --merge index.yaml)"
