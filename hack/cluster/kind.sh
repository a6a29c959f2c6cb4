#!/bin/bash
# The test cluster on Kind. hack/cluster.sh describes the commands.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"

export KUBECONFIG=$CACHE/kind/admin.conf PATH=$BIN:$PATH
NAME=larder

# Kind calls the containers of its workers larder-worker and larder-worker2.
container() {
  case ${1#node-} in
  1) echo "$NAME-worker" ;;
  2) echo "$NAME-worker2" ;;
  *) die "the nodes are: 1 2" ;;
  esac
}

down() { if command -v kind >/dev/null; then kind delete cluster --name "$NAME"; fi; }

# The control plane gets the settings that namespaces.sh gives its own. It is a third node here, so the workers get a label, by
# which the tests keep the node plugin off it.
configuration() {
  local worker="{role: worker, labels: {larder.test/worker: 'true'}, extraMounts: [{hostPath: '$CACHE/kind/shared', containerPath: /mnt/shared}]}"
  cat <<END
apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
nodes:
- {role: control-plane, extraMounts: [{hostPath: '$HERE/config/admission.yaml', containerPath: /etc/admission.yaml, readOnly: true}]}
- $worker
- $worker
kubeadmConfigPatches:
- |
  kind: ClusterConfiguration
  apiServer:
    extraArgs:
      admission-control-config-file: /etc/admission.yaml
      enable-admission-plugins: NodeRestriction,OwnerReferencesPermissionEnforcement
    extraVolumes: [{name: admission, hostPath: /etc/admission.yaml, mountPath: /etc/admission.yaml, readOnly: true, pathType: File}]
  controllerManager:
    extraArgs: {node-monitor-grace-period: 25s}
- |
  kind: KubeletConfiguration
  volumeStatsAggPeriod: 10s
END
}

# The tests' pods never pull, so the public images that the chart and the examples name are pulled beforehand.
pull_images() {
  grep -rhoE '(docker\.io|registry\.k8s\.io)/[a-z0-9/_-]+:[A-Za-z0-9._-]+' "$ROOT"/{charts/larder/values.yaml,examples} | sort -u |
    xargs -n1 docker exec "$1" crictl pull >/dev/null
}

# A node's /dev is a copy from the time of its start, in which no new loop device would appear.
add_loop_devices() {
  # shellcheck disable=SC2016 # The node's shell expands these.
  docker exec "$1" sh -ec 'for n in $(seq 0 63); do [ -e /dev/loop$n ] || mknod /dev/loop$n b 7 $n; done'
}

case $1 in
up)
  down
  mkdir -p "$(dirname "$KUBECONFIG")"
  install -d -m 1777 "$CACHE/kind/shared"
  configuration | kind create cluster --name "$NAME" --config -
  # admission.yaml keeps out Kind's own critical pods too, and with them the network, until they have a quota.
  kubectl --namespace kube-system apply -f - <<END
apiVersion: v1
kind: ResourceQuota
metadata: {name: critical}
spec:
  hard: {pods: 1000}
  scopeSelector: {matchExpressions: [{scopeName: PriorityClass, operator: In, values: [system-node-critical, system-cluster-critical]}]}
END
  # The tests stop and drain the workers, which must not interrupt DNS.
  kubectl --namespace kube-system patch deployment/coredns \
    --patch '{"spec": {"template": {"spec": {"nodeSelector": {"node-role.kubernetes.io/control-plane": ""}}}}}'
  install_snapshot_crds
  kubectl apply --kustomize "$(snapshotter_module v8)/deploy/kubernetes/snapshot-controller"
  kubectl --namespace kube-system patch deployment/snapshot-controller --patch '{"spec": {"replicas": 1, "template": {"spec":
    {"nodeSelector": {"node-role.kubernetes.io/control-plane": ""}, "tolerations": [{"operator": "Exists"}]}}}}'
  # The tests expect no default StorageClass.
  kubectl delete storageclasses --all
  kubectl delete namespace local-path-storage --wait=false
  for n in 1 2; do
    pull_images "$(container $n)"
    add_loop_devices "$(container $n)"
  done
  kubectl wait nodes --all --for condition=Ready --timeout 5m
  kubectl --namespace kube-system rollout status deployment/coredns --timeout 5m
  ;;
down) down ;;
load) for image in "${@:2}"; do kind load image-archive --name "$NAME" "$image"; done ;;
exec) exec "${@:2}" ;;
address) docker inspect --format '{{.NetworkSettings.Networks.kind.Gateway}}' "$NAME-control-plane" ;;
on) exec docker exec --interactive "$(container "$2")" "${@:3}" ;;
stop-node) docker kill "$(container "$2")" ;;
start-node)
  docker start "$(container "$2")"
  add_loop_devices "$(container "$2")"
  await 120 kubectl wait "node/$(container "$2")" --for condition=Ready --timeout 0
  ;;
esac
