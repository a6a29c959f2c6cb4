#!/bin/bash
# Measures Larder beside a peer in the same run. docs/benchmarks.md has the method.
#   hack/bench.sh [--docs] [ROW...]    against JuiceFS and the local disk; all rows unless some are named, and --list names them.
#                                      It saves JSON, a table and a chart after each row, in e2e/target/bench, or with --docs in docs/
#   hack/bench.sh [--quick] [--larder] [ROW...]    for profiling: one run on a quarter of the data; only Larder
#   hack/bench.sh dlio [resnet|unet]   DLIO's ResNet-50 and 3D U-Net, as accelerator utilisation
#   hack/bench.sh growth      ten times the files, the readers and the members
#   hack/bench.sh seal        seals and mounts one million tiny files, and ten million
#   hack/bench.sh cache       replays traces through each eviction policy, and measures the cache's index
#   hack/bench.sh members     fails one of four members under load, and simulates a group of 500
#   hack/bench.sh warmup      compares a warm-up with parallel GETs, and plans one of a million files
#   hack/bench.sh cluster     times claims and pods on a new test cluster, and weighs the operator
#   hack/bench.sh cluster busy    reads on a node of that cluster whose CPUs are saturated, with and without the added weights
#   hack/bench.sh bucket [streams|speed|memory]    compares a bucket's mount with rclone and s3fs, and lists 200,000 keys
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

need_root "the benchmark"
need_test_servers
need_packages gcc libc6-dev
hack/build.sh dist
./mvnw --batch-mode --quiet --projects core,e2e --also-make test-compile dependency:build-classpath -Dmdep.outputFile=target/classpath
gcc -O2 -Wall -Werror -pthread -o "$BIN/load" e2e/src/test/c/load.c
java=("$(find_jdk)/bin/java" -XX:+UseSerialGC --enable-native-access=ALL-UNNAMED -Dlarder.root="$ROOT")
outside=("${java[@]}" -cp "e2e/target/test-classes:$(cat e2e/target/classpath)")
inside=("${java[@]}" -cp core/target/test-classes:testkit/target/classes:dist/lib/larder-mount-pod.jar)

# Debian's PyTorch needs no GPU. DLIO's own list of requirements would bring gigabytes of CUDA.
need_dlio() {
  need_packages python3-{h5py,mpi4py,pandas,pil,psutil,torch,venv}
  [[ ! -x $CACHE/dlio/bin/dlio_benchmark ]] || return 0
  say "installing DLIO"
  /usr/bin/python3 -m venv --system-site-packages "$CACHE/dlio"
  "$CACHE/dlio/bin/pip" install --quiet tensorflow-cpu==2.15.1 hydra-core==1.3.2
  "$CACHE/dlio/bin/pip" install --quiet --no-deps --only-binary pydftracer dlio-benchmark==2.0.0 pydftracer==1.0.2
  ln -sf /bin/true "$CACHE/dlio/bin/tfrecord2idx" # It makes indexes that only the DALI loader reads.
}

case ${1:-} in
dlio)
  need_dlio
  "${outside[@]}" io.larder.bench.Dlio "${@:2}"
  ;;
growth) "${outside[@]}" io.larder.bench.Growth ;;
seal) "${outside[@]}" io.larder.bench.SealGrowth ;;
cache)
  "${inside[@]}" io.larder.cache.eviction.Traces
  printf '\n%s\n%s\n' '| Blocks | Bytes for each | Look-up, ns | Eviction and insertion, ns |' '|---|---|---|---|'
  for blocks in 1000000 3000000 10000000; do
    # The heap is touched first, so that only the index makes the process grow.
    "${inside[@]}" -Xms2g -Xmx2g -XX:+AlwaysPreTouch io.larder.cache.eviction.IndexBench "$blocks"
  done
  ;;
members)
  need_toxiproxy
  "${outside[@]}" io.larder.bench.GroupFaults
  printf '\n%s\n%s\n' '| 500 members and 5,000 clients | |' '|---|---|'
  "${inside[@]}" io.larder.group.Simulation
  ;;
warmup) "${outside[@]}" io.larder.bench.Warming ;;
cluster)
  hack/cluster.sh prepare
  hack/build.sh
  hack/demo.sh down # There is one cluster at a time.
  trap 'hack/cluster.sh down' EXIT
  hack/cluster.sh up
  hack/cluster.sh load dist/image.tar
  hack/cluster.sh exec "${outside[@]}" -Dlarder.address="$(hack/cluster.sh address)" io.larder.e2e.cluster.ClusterBench "${@:2}"
  ;;
bucket)
  need_packages rclone s3fs
  "${outside[@]}" io.larder.bench.Buckets "${@:2}"
  ;;
*) "${outside[@]}" io.larder.bench.Bench "$@" ;;
esac
