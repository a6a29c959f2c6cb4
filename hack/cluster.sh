#!/bin/bash
# The two-node Kubernetes cluster of the tests and the demo: Kind where a Docker engine runs, else Linux namespaces.
#   prepare                 install and build what the cluster needs; minutes the first time
#   up | down               start a new cluster, in place of any old one; remove it
#   load IMAGE.tar...       import images into the running nodes
#   exec COMMAND...         run a command of the host in the cluster's network, with kubectl, helm and KUBECONFIG
#   address                 print the address at which pods reach a server that was started by exec
#   on node-N COMMAND...    run a command inside a node
#   stop-node N             cut the node's power; its disk is kept
#   start-node N            boot it again
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/cluster/lib.sh"

backend=$(cluster_backend)
case $* in
prepare)
  "$HERE/tools.sh" "$backend"
  [[ $backend == kind ]] || "$HERE/images.sh"
  ;;
up)
  "$HERE/$backend.sh" up
  [[ $backend == kind ]] || "$HERE/$backend.sh" load "$IMAGES"/*.tar
  ;;
down | address | "load "* | "exec "* | "on "*" "* | "stop-node "* | "start-node "*) exec "$HERE/$backend.sh" "$@" ;;
*)
  sed -n '2,10s/^# //p' "$0" >&2
  exit 2
  ;;
esac
