name: release
on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+*"]
permissions: {}
concurrency: release-${{ github.ref }}

jobs:
  # The build runs other people's code, such as Maven's plugins, so it gets no right to publish.
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    permissions:
      contents: read
    env:
      LARDER_DEBIAN_MIRROR: ${{ vars.DEBIAN_MIRROR }}
    steps:
    - uses: actions/checkout@v4
      with: {persist-credentials: false}
    - name: Check that the tag is the chart's version
      run: |
        tag=v$(sed -n 's/^appVersion: //p' charts/larder/Chart.yaml)
        [[ $GITHUB_REF_NAME == "$tag" ]] || { echo "::error::the chart's appVersion needs the tag $tag, not $GITHUB_REF_NAME"; exit 1; }
    - uses: actions/setup-java@v4 # For the arm64 tarball. It does not run here.
      id: arm64
      with: {distribution: temurin, java-version: "25", java-package: jre, architecture: aarch64}
    - uses: actions/setup-java@v4
      with: {distribution: temurin, java-version: "25"}
    - uses: actions/setup-go@v5
      with: {go-version-file: hack/cluster/tools/go.mod, cache: false}
    - uses: mamba-org/setup-micromamba@v2
      with: {init-shell: none}
    - name: Build
      env:
        LARDER_JAVA_ARM64: ${{ steps.arm64.outputs.path }}
      run: |
        sudo apt-get update -qq
        sudo apt-get install -qqy debian-archive-keyring debootstrap
        LARDER_IMAGE=ghcr.io/${GITHUB_REPOSITORY,,} hack/release.sh
    - uses: actions/upload-artifact@v4
      with: {name: release, path: dist/release, compression-level: 0, retention-days: 7, if-no-files-found: error}

  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write # For the GitHub release.
      packages: write # For the image and the chart.
    steps:
    - uses: actions/checkout@v4
      with: {persist-credentials: false}
    - uses: actions/setup-go@v5
      with: {go-version-file: hack/cluster/tools/go.mod, cache: false}
    - uses: mamba-org/setup-micromamba@v2
      with: {init-shell: none}
    - uses: actions/download-artifact@v4
      with: {name: release, path: dist/release}
    - name: Push the image and the chart, and publish the files
      env:
        GH_TOKEN: ${{ github.token }}
      run: |
        docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
        image=$(LARDER_CHART_REPOSITORY=oci://ghcr.io/${GITHUB_REPOSITORY_OWNER,,}/charts hack/release.sh push)
        flags=(--verify-tag --generate-notes --notes "The image is \`$image\`.")
        [[ $GITHUB_REF_NAME != *-* ]] || flags+=(--prerelease)
        gh release create "$GITHUB_REF_NAME" "${flags[@]}" dist/release/*
