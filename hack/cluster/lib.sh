# shellcheck shell=bash disable=SC2034
# Settings and functions that the scripts of the test cluster share.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

HERE=$ROOT/hack/cluster

# Prints which kind of cluster this machine gets: Kind where a Docker engine runs, else bare namespaces.
cluster_backend() {
  if [[ -n ${LARDER_CLUSTER:-} ]]; then
    [[ $LARDER_CLUSTER == kind || $LARDER_CLUSTER == namespaces ]] || die "LARDER_CLUSTER must be kind or namespaces"
    echo "$LARDER_CLUSTER"
  elif [[ ! -f $CACHE/cluster/cgroups ]] && timeout 10 docker info >/dev/null 2>&1; then
    echo kind
  else
    echo namespaces
  fi
}

# Prints the directory of a Go module of kubernetes-csi/external-snapshotter, at the version in tools/go.mod. Takes "v8" or "client/v8".
snapshotter_module() {
  GOMODCACHE=$CACHE/go/modules go -C "$HERE/tools" mod download -modcacherw -json "github.com/kubernetes-csi/external-snapshotter/$1" |
    sed -n 's/^\s*"Dir": "\(.*\)",$/\1/p'
}

# Installs the CRDs of VolumeSnapshots, which Kubernetes leaves to its distributions.
install_snapshot_crds() {
  cat "$(snapshotter_module client/v8)"/config/crd/snapshot.storage.k8s.io_*.yaml | kubectl apply --server-side -f - >/dev/null
}
