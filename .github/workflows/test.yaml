name: test
on:
  push:
    branches: [main]
  pull_request:
  schedule:
  - cron: "17 2 * * *" # The long tier.
  workflow_dispatch:
permissions:
  contents: read
concurrency:
  group: ${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    env:
      TIER: ${{ (github.event_name == 'schedule' || github.event_name == 'workflow_dispatch') && 'long' || '' }}
      LARDER_DEBIAN_MIRROR: ${{ vars.DEBIAN_MIRROR }} # Where the long tier gets Debian 12's kernel, and the image its base.
    steps:
    - uses: actions/checkout@v4
      with: {persist-credentials: false, fetch-depth: 0} # The tests build the last release from the history.
    - uses: actions/setup-java@v4
      with: {distribution: temurin, java-version: "25"}
    - uses: actions/setup-go@v5
      with: {go-version-file: hack/cluster/tools/go.mod, cache: false}
    - uses: mamba-org/setup-micromamba@v2
      with: {init-shell: none}
    - name: Test, with the cluster on Kind
      run: sudo --preserve-env env "PATH=$PATH" LARDER_CLUSTER=kind PIP_BREAK_SYSTEM_PACKAGES=1 hack/test.sh ${TIER:+"$TIER"}
