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
