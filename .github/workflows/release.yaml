name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
# A group holds one waiting run, and a later one cancels it. So each release has a group to itself.
concurrency: release-${{ github.ref_name }}
jobs:
  test:
    uses: ./.github/workflows/test.yaml
  publish:
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
      # Signatures and attestations name this workflow as their signer, and need no key of ours.
      id-token: write
      attestations: write
      artifact-metadata: write
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with:
          node-version: 20
          package-manager-cache: false
      - uses: azure/setup-helm@9bc31f4ebc9c6b171d7bfbaa5d006ae7abdb4310 # v5.0.1
        with:
          version: v4.2.0
      - uses: docker/setup-buildx-action@37fe631027851001ddb9b187196cc803df7f5f0e # v4.3.0
      - uses: sigstore/cosign-installer@6f9f17788090df1f26f669e9d70d6ae9567deba6 # v4.1.2
      - uses: anchore/sbom-action/download-syft@e22c389904149dbc22b58101806040fa8d37a610 # v0.24.0
        id: syft
        with:
          syft-version: v1.44.0
      - name: Check that the tag is the package's version
        run: |
          test "$GITHUB_REF_NAME" = "v$(node -p 'require("./package.json").version')"
          echo "VERSION=${GITHUB_REF_NAME#v}" >> "$GITHUB_ENV"
          echo "IMAGE=ghcr.io/${GITHUB_REPOSITORY,,}" >> "$GITHUB_ENV"
      - name: Build the executables, the package, the chart, the SBOM and the krew manifest
        run: .github/release-files.sh "$VERSION" "$GITHUB_REPOSITORY"
        env:
          SYFT: ${{ steps.syft.outputs.cmd }}
      - name: Push and sign the image
        id: image
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          docker buildx build --platform linux/amd64,linux/arm64 --sbom=true --metadata-file dist/image.json \
            --tag "$IMAGE:$VERSION" --push .
          digest=$(jq -r '."containerimage.digest"' dist/image.json)
          cosign sign --yes --recursive "$IMAGE@$digest"
          echo "digest=$digest" >> "$GITHUB_OUTPUT"
        env:
          GH_TOKEN: ${{ github.token }}
      - name: Attest the image's provenance
        uses: actions/attest@1e69f48acb82d1966a394da916b4c1698aa569d6 # v4.2.2
        with:
          subject-name: ${{ env.IMAGE }}
          subject-digest: ${{ steps.image.outputs.digest }}
          push-to-registry: true
      - name: Attest the image's SBOM
        uses: actions/attest@1e69f48acb82d1966a394da916b4c1698aa569d6 # v4.2.2
        with:
          subject-name: ${{ env.IMAGE }}
          subject-digest: ${{ steps.image.outputs.digest }}
          sbom-path: dist/release/x-pdb.spdx.json
          push-to-registry: true
      - name: Attest the files' provenance
        id: provenance
        uses: actions/attest@1e69f48acb82d1966a394da916b4c1698aa569d6 # v4.2.2
        with:
          subject-checksums: dist/release/SHA256SUMS
      - name: Sign the files, and publish them
        run: |
          for file in dist/release/*; do cosign sign-blob --yes --bundle "$file.sigstore.json" "$file"; done
          cp "$PROVENANCE" dist/release/provenance.sigstore.json
          gh release create "$GITHUB_REF_NAME" --generate-notes dist/release/*
        env:
          GH_TOKEN: ${{ github.token }}
          PROVENANCE: ${{ steps.provenance.outputs.bundle-path }}
      - name: Add the chart to the index on GitHub Pages
        run: |
          .github/pages.sh "Publish chart $VERSION" "
            cp '$PWD'/dist/chart/*.tgz .
            helm repo index . \$(test -f index.yaml && echo --merge index.yaml)"
