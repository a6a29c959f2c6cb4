#!/bin/bash
# A two-node Kubernetes cluster made of Linux namespaces, with no link to the host's network.
# hack/cluster.sh describes the commands, and docs/testing.md how it is built.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"

STATE=$CACHE/cluster # Holds each machine's root file system, and the list of the cluster's cgroups.
PKI=$STATE/control/etc/kubernetes
NODES=(1 2)
HIERARCHIES=(blkio cpu cpuacct cpuset devices freezer memory pids name=systemd)
CONTROL_IP=10.200.0.1
SERVICES=10.96.0.0/16
node_ip() { echo "10.200.0.$((10 + $1))"; }
pod_range() { echo "10.244.$1.0/24"; }

# --- Cgroups: one per machine, all beneath the caller's own, so that the caller's limits still hold.

make_cgroup() {
  mkdir -p "$1"
  if [[ -e $1/cpuset.cpus ]]; then # A new cpuset is empty, and accepts no process.
    cat "$1/../cpuset.cpus" >"$1/cpuset.cpus"
    cat "$1/../cpuset.mems" >"$1/cpuset.mems"
  fi
}

make_cluster_cgroups() {
  local hierarchy own dir
  for hierarchy in "${HIERARCHIES[@]}"; do
    own=$(sed -n "s/^[0-9]*:$hierarchy://p" /proc/self/cgroup)
    [[ -n $own ]] || die "cgroup v1 is needed, with $hierarchy in a hierarchy of its own"
    dir=/sys/fs/cgroup/${hierarchy#name=}${own%/}/larder-$$
    echo "$dir" >>"$STATE/cgroups"
    make_cgroup "$dir"
    # With the default of 1024 shares, the whole cluster would get no more CPU on a busy machine than one thread outside
    # it.
    [[ $hierarchy != cpu ]] || echo 6144 >"$dir/cpu.shares"
  done
}

join_cgroups() {
  local dir
  while read -r dir; do echo "$BASHPID" >"$dir/$1/cgroup.procs"; done <"$STATE/cgroups"
}

# Kills what runs in the cgroups of a machine (of the whole cluster for ""); succeeds once they are gone.
remove_cgroups() {
  local dir dirs=()
  while read -r dir; do
    if [[ $dir == /sys/fs/cgroup/*/larder-* && -d $dir/$1 ]]; then dirs+=("$dir/$1"); fi
  done <"$STATE/cgroups"
  ((${#dirs[@]})) || return 0
  find "${dirs[@]}" -name cgroup.procs -exec cat {} + | sort -u | xargs -r kill -KILL
  # A frozen process does not die until it is thawed.
  find "${dirs[@]}" -name freezer.state -exec sh -c 'echo THAWED | tee "$@"' sh {} +
  find "${dirs[@]}" -depth -type d -delete
}

# --- Machines

is_running() {
  [[ -s $STATE/$1/pid ]] && grep -qsxf "$STATE/$1/pid" "$(head -1 "$STATE/cgroups")/$1/cgroup.procs"
}

init_pid() {
  is_running "$1" || die "$1 is not running"
  cat "$STATE/$1/pid"
}

on() (
  local pid
  pid=$(init_pid "$1") || exit
  join_cgroups "$1"
  exec env -i PATH=/opt/bin:/usr/sbin:/usr/bin CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS=1 \
    nsenter --target "$pid" --all "${@:2}"
)

# daemon MACHINE PROGRAM ARGUMENT...: its output goes to the machine's /var/log/PROGRAM.log.
daemon() { on "$1" setsid --fork "${@:2}" </dev/null >>"$STATE/$1/var/log/$2.log" 2>&1; }

boot() {
  local root=$STATE/$1 dir
  mkdir -p "$root"/{etc/kubernetes,var/log}
  rm -f "$root/pid"
  cp -L /etc/{group,os-release,passwd,protocols} "$HERE"/config/* "$root/etc/"
  echo "nameserver $CONTROL_IP" >"$root/etc/resolv.conf"
  echo "127.0.0.1 localhost $1" >"$root/etc/hosts"
  md5sum <<<"$1" | cut -c-32 >"$root/etc/machine-id"
  while read -r dir; do make_cgroup "$dir/$1"; done <"$STATE/cgroups"
  (
    join_cgroups "$1"
    exec env -i PATH=/usr/sbin:/usr/bin setsid --fork \
      unshare --cgroup --ipc --mount --net --pid --uts --propagation private --kill-child \
      bash "$HERE/machine-init.sh" "$root" "$BIN" "${HIERARCHIES[@]}"
  ) </dev/null >>"$root/var/log/init.log" 2>&1
  await 10 is_running "$1"
}

halt() {
  if is_running "$1"; then
    # A process that waits for a FUSE reply cannot be killed. A forced unmount aborts the connection.
    awk '/ - fuse[. ]/ { print $5 }' "/proc/$(init_pid "$1")/mountinfo" |
      on "$1" xargs -r umount --force --lazy --no-canonicalize --internal-only 2>/dev/null || true
  fi
  await 30 remove_cgroups "$1"
  rm -f "$STATE/$1/pid"
}

# --- Credentials

# add_user NAME USER [GROUP]: makes a token, and the kubeconfig NAME.conf that holds it.
add_user() {
  local token
  token=$(openssl rand -hex 16)
  echo "$token,$2,$2${3:+,$3}" >>"$PKI/tokens.csv"
  cat >"$PKI/$1.conf" <<END
apiVersion: v1
kind: Config
current-context: larder
contexts: [{name: larder, context: {cluster: larder, user: $1, namespace: default}}]
users: [{name: $1, user: {token: "$token"}}]
clusters:
- name: larder
  cluster: {server: "https://$CONTROL_IP:6443", certificate-authority-data: $(base64 -w0 "$PKI/ca.crt")}
END
}

make_credentials() {
  local n new=(openssl req -x509 -noenc -days 365 -newkey ec -pkeyopt ec_paramgen_curve:P-256)
  "${new[@]}" -subj /CN=larder-test-ca -keyout "$PKI/ca.key" -out "$PKI/ca.crt" 2>/dev/null
  # The API server uses this certificate both as a server and as a client of the kubelets.
  "${new[@]}" -subj /O=system:masters/CN=kube-apiserver -keyout "$PKI/api.key" -out "$PKI/api.crt" \
    -CA "$PKI/ca.crt" -CAkey "$PKI/ca.key" -addext basicConstraints=CA:FALSE -addext \
    "subjectAltName=IP:$CONTROL_IP,IP:10.96.0.1,DNS:kubernetes.default.svc,DNS:kubernetes.default.svc.cluster.local" \
    2>/dev/null
  openssl genrsa -out "$PKI/accounts.key" 2048
  add_user admin admin system:masters
  add_user controller-manager system:kube-controller-manager
  add_user scheduler system:kube-scheduler
  add_user kube-proxy system:kube-proxy
  for n in "${NODES[@]}"; do add_user "node-$n" "system:node:node-$n" system:nodes; done
}

kubectl() { on control kubectl --kubeconfig /etc/kubernetes/admin.conf --cache-dir /tmp/kubectl "$@"; }

# --- The control plane and the nodes

start_control_plane() {
  local n pki=/etc/kubernetes
  # MAC addresses are fixed, here and in connect_node, so that no ARP entry goes stale when a node restarts.
  on control ip -batch - <<END
link add lan address 02:00:00:00:00:ff type bridge
address add $CONTROL_IP/24 dev lan
link set lan up
$(for n in "${NODES[@]}"; do echo "route add $(pod_range "$n") via $(node_ip "$n")"; done)
END
  daemon control etcd --data-dir /var/lib/etcd --unsafe-no-fsync --log-level warn
  daemon control kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$CONTROL_IP" \
    --service-cluster-ip-range "$SERVICES" --allow-privileged --enable-aggregator-routing \
    --authorization-mode Node,RBAC --token-auth-file $pki/tokens.csv --admission-control-config-file /etc/admission.yaml \
    --enable-admission-plugins NodeRestriction,OwnerReferencesPermissionEnforcement \
    --client-ca-file $pki/ca.crt --tls-cert-file $pki/api.crt --tls-private-key-file $pki/api.key \
    --kubelet-client-certificate $pki/api.crt --kubelet-client-key $pki/api.key \
    --kubelet-preferred-address-types InternalIP \
    --service-account-issuer https://kubernetes.default.svc.cluster.local \
    --service-account-key-file $pki/accounts.key --service-account-signing-key-file $pki/accounts.key
  await 90 kubectl get --raw /readyz
  daemon control kube-controller-manager --kubeconfig $pki/controller-manager.conf --leader-elect=false \
    --secure-port 0 --use-service-account-credentials --root-ca-file $pki/ca.crt --kube-api-qps 200 \
    --service-account-private-key-file $pki/accounts.key --flex-volume-plugin-dir /var/lib/flex \
    --node-monitor-grace-period 25s
  daemon control kube-scheduler --kubeconfig $pki/scheduler.conf --leader-elect=false --secure-port 0
  daemon control coredns -conf /etc/Corefile
  install_snapshot_crds
  daemon control snapshot-controller --kubeconfig $pki/admin.conf --kube-api-qps 100 --kube-api-burst 200
}

# No machine has a default route: only the nodes, the pods and the Services can be reached.
connect_node() {
  local n=$1 other
  nsenter --target "$(init_pid control)" --net ip -batch - <<END
link add node-$n type veth peer name eth0 address 02:00:00:00:00:0$n netns $(init_pid "node-$n")
link set node-$n master lan up
route replace $SERVICES via $(node_ip "$n") metric $n
END
  on "node-$n" ip -batch - <<END
address add $(node_ip "$n")/24 dev eth0
link set eth0 up
route add $SERVICES dev eth0
$(for other in "${NODES[@]}"; do ((other == n)) || echo "route add $(pod_range "$other") via $(node_ip "$other")"; done)
END
  on "node-$n" sysctl -q net.ipv4.ip_forward=1 net.ipv4.conf.{all,eth0}.send_redirects=0
  mkdir -p "$STATE/node-$n/etc/cni/net.d"
  cat >"$STATE/node-$n/etc/cni/net.d/pods.conflist" <<END
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "ptp", "ipam":
  {"type": "host-local", "dataDir": "/run/ipam", "subnet": "$(pod_range "$n")", "routes": [{"dst": "0.0.0.0/0"}]}}]}
END
}

import_image() { on "$1" ctr --namespace k8s.io images import --local - <"$2" >/dev/null; }

start_node() {
  local node=node-$1
  ! is_running "$node" || die "$node is running already"
  boot "$node"
  connect_node "$1"
  cp "$PKI"/{ca.crt,kube-proxy.conf,"$node.conf"} "$STATE/$node/etc/kubernetes/"
  daemon "$node" containerd --config /etc/containerd.toml
  await 30 on "$node" ctr version
  import_image "$node" "$IMAGES/pause.tar"
  daemon "$node" kubelet --config /etc/kubelet.yaml --kubeconfig "/etc/kubernetes/$node.conf" \
    --node-ip "$(node_ip "$1")" --cluster-dns "$CONTROL_IP"
  daemon "$node" kube-proxy --config /etc/kube-proxy.yaml
}

stop_node() {
  is_running "node-$1" || die "node-$1 is not running"
  on control ip -batch - <<END
route delete $SERVICES metric $1
link delete node-$1
END
  halt "node-$1"
}

await_node() {
  await 60 on "node-$1" curl -fsS http://127.0.0.1:10248/healthz # The kubelet.
  await 60 on "node-$1" curl -fsS --cacert /etc/kubernetes/ca.crt --max-time 1 https://10.96.0.1/readyz # Services.
  await 60 kubectl wait "node/node-$1" --for condition=Ready --timeout 0
}

# --- Commands

up() {
  local n
  need_root "the cluster"
  [[ -x $BIN/kubelet && -f $IMAGES/pause.tar ]] || die "run hack/cluster.sh prepare first"
  down
  mkdir -p "$PKI"
  chmod 700 "$STATE"
  trap 'tail -n 5 "$STATE"/*/var/log/*.log >&2 || true; down' EXIT
  make_cluster_cgroups
  make_credentials
  boot control
  start_control_plane
  for n in "${NODES[@]}"; do start_node "$n"; done
  for n in "${NODES[@]}"; do await_node "$n"; done
  await 60 kubectl get serviceaccount/default configmap/kube-root-ca.crt # No pod starts without these.
  trap - EXIT
  say "the cluster is up"
}

down() {
  local n
  if [[ -f $STATE/cgroups ]]; then
    for n in "${NODES[@]}"; do halt "node-$n"; done
    await 30 remove_cgroups ""
  fi
  rm -rf --one-file-system "$STATE"
}

load() {
  local n image
  is_running control || die "the cluster is not up"
  for n in "${NODES[@]}"; do
    is_running "node-$n" || continue
    for image; do import_image "node-$n" "$image"; done
  done
}

exec_in_network() {
  local pid
  pid=$(init_pid control)
  export KUBECONFIG=$PKI/admin.conf KUBECACHEDIR=$STATE/kubectl PATH=$BIN:$PATH
  # shellcheck disable=SC2016
  exec nsenter --target "$pid" --net unshare --mount --propagation slave \
    sh -c 'mount --no-mtab --bind "$0" /etc/resolv.conf && exec "$@"' "$STATE/control/etc/resolv.conf" "$@"
}

check_node() {
  is_running control || die "the cluster is not up"
  [[ " ${NODES[*]} " == *" $1 "* ]] || die "the nodes are: ${NODES[*]}"
}

case $* in
up) up ;;
down) down ;;
"load "*) load "${@:2}" ;;
"exec "*) exec_in_network "${@:2}" ;;
"on "*" "*) on "${@:2}" ;;
"stop-node "*) check_node "$2"; stop_node "$2" ;;
"start-node "*) check_node "$2"; start_node "$2"; await_node "$2" ;;
address) echo "$CONTROL_IP" ;;
*) die "no such command: $*" ;;
esac
