#!/bin/bash
# Shows Larder at work, with a Redis and an S3 server of its own.
#   hack/demo.sh          on a Kubernetes cluster, which stays up; hack/kubectl.sh talks to it
#   hack/demo.sh down     removes that cluster
#   hack/demo.sh local    with plain processes and no Kubernetes
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
cd "$ROOT"
export AWS_EC2_METADATA_DISABLED=true

REDIS_PORT=${LARDER_DEMO_PORT:-17630}
S3_PORT=$((REDIS_PORT + 1))
DATA=/datasets/imagenet
larder=$ROOT/dist/bin/larder
# The prefix that runs a command in a network from which it can reach the servers.
inside=()

# start NAME COMMAND...: runs a server in the background, and notes its id and start time.
start() {
  setsid "${inside[@]}" "${@:2}" </dev/null >"$state/$1.log" 2>&1 &
  echo "$! $(start_time $!)" >>"$state/processes"
}

start_time() { sed 's/.*) //' "/proc/$1/stat" 2>/dev/null | awk '$1 != "Z" { print $20 }' || true; }

has_ended() { [[ $(start_time "$1") != "$2" ]]; }

# Stops the servers in reverse order. The start time distinguishes a server from a later process with the same id.
stop_servers() {
  local pid time
  if [[ -f $state/processes ]]; then
    while read -r pid time; do
      has_ended "$pid" "$time" && continue
      disown "$pid" 2>/dev/null || true
      if [[ $(cat "/proc/$pid/comm") == seaweedfs ]]; then kill -KILL "$pid"; else kill "$pid"; fi
      await 30 has_ended "$pid" "$time"
    done < <(tac "$state/processes")
  fi
  rm -rf --one-file-system "$state"
}

# Starts Redis and S3 at $address, and writes a data set to a new volume through a mount.
make_volume() {
  local password secret_key shard
  password=$(head -c 12 /dev/urandom | od -An -tx1 | tr -d ' ')
  secret_key=$(head -c 12 /dev/urandom | od -An -tx1 | tr -d ' ')
  meta=redis://:$password@$address:$REDIS_PORT/1
  say "starting Redis and S3"
  mkdir -p "$state/source$DATA"/{images,shards}
  chmod 700 "$state"
  start redis redis-server --bind "$address" --port "$REDIS_PORT" --requirepass "$password" --save '' --dir "$state"
  start s3 hack/s3-server.sh "$state/s3" "$address" "$S3_PORT" demo "$secret_key"
  head -c $((2000 * 110))K /dev/urandom | split -b 110K -d -a 4 --additional-suffix .jpg - "$state/source$DATA/images/"
  for shard in 0 1 2; do head -c 100M /dev/urandom >"$state/source$DATA/shards/$shard.tar"; done
  chmod -R a+rX "$state/source"
  await 60 "${inside[@]}" curl -sS "http://$address:$S3_PORT"
  ACCESS_KEY=demo SECRET_KEY=$secret_key "${inside[@]}" "$larder" format --bucket "http://$address:$S3_PORT/demo" "$meta" data >&2

  say "writing 2,003 files through a mount"
  # shellcheck disable=SC2016 # The inner shell expands them.
  "${inside[@]}" env meta="$meta" sh -euc '
    "$1" mount -d --log "$2/writer.log" --cache-size 0 "$meta" "$2/writer"
    trap "\"\$1\" umount \"\$2/writer\"" EXIT
    cd "$2/source"
    find . -type d | (cd ../writer && umask 022 && xargs mkdir -p)
    find . -type f | xargs -n 50 -P 16 cp --parents --preserve=mode -t ../writer
  ' sh "$larder" "$state" >&2
  data_bytes=$(find "$state/source" -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum }')
  rm -rf "$state/source"
}

# Prints how many bytes the S3 server has sent, according to its own metrics.
s3_bytes() {
  "${inside[@]}" curl -fsS "http://$address:$((S3_PORT + 1))/metrics" |
    awk '/^SeaweedFS_s3_bucket_traffic_sent_bytes_total/ { sum += $2 } END { printf "%.0f\n", sum }'
}

# group_hits BYTES: prints the cache group's hit ratio by bytes. It fails until the members' heartbeats account for at
# least BYTES sent.
group_hits() {
  "${inside[@]}" "$larder" status --json "$meta" |
    jq -e --argjson all "$1" '[.groups[].members[].report] | (map(.hitBytes + .missBytes) | add) as $sent |
      select($sent >= $all) | (map(.hitBytes) | add) / $sent'
}

# report GROUP-SECONDS NODE-SECONDS S3-BYTES-BEFORE-THE-JOBS: the times are those of a job that read from the group, and
# of one that read from its node's cache.
report() {
  local s3_total
  s3_total=$(s3_bytes)
  await 30 group_hits "$data_bytes"
  awk -v bytes="$data_bytes" -v group="$1" -v node="$2" -v warm="$3" -v total="$s3_total" -v hits="$(group_hits "$data_bytes")" 'BEGIN {
    printf "\nEach job read %.0f MB in 2,003 files, once, through a mount that had just started.\n", bytes / 1e6
    printf "Throughput   %.0f MB/s (%.1f s) after a warm-up onto the node\n", bytes / node / 1e6, node
    printf "             %.0f MB/s (%.1f s) from the cache group, whose members share this machine\n", bytes / group / 1e6, group
    printf "Hit ratio    %.1f%% of the bytes that the group sent came from its caches\n", 100 * hits
    printf "S3 served    %.0f MB, %.2f times the data set; %.0f MB of it during the jobs\n\n", total / 1e6, total / bytes, (total - warm) / 1e6
  }'
}

check_bytes() { [[ $1 == "$data_bytes" ]] || die "the job read $1 bytes of $data_bytes"; }

has_members() { [[ $("$larder" status --json "$meta" | jq '[.groups[].members[]] | length') == "$1" ]]; }

# run_local_job NAME: starts a read-only mount, reads every file as examples/pod.yaml does, and sets $seconds.
run_local_job() {
  local begin
  start "$1" "$larder" mount "${caching[@]}" --read-only --no-sharing --cache-dir "$state/local" "$meta" "$state/$1"
  await 60 test -d "$state/$1$DATA"
  begin=$EPOCHREALTIME
  find "$state/$1$DATA" -type f -print0 | xargs -0 -n 256 -P 4 cat >/dev/null
  seconds=$(awk "BEGIN { print $EPOCHREALTIME - $begin }")
  check_bytes "$(find "$state/$1$DATA" -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum }')"
}

demo_local() {
  local member before seconds from_group caching=(--cache-group gpu --free-space-ratio 0.01)
  address=127.0.0.1
  stop_servers
  trap stop_servers EXIT
  make_volume

  say "starting a cache group of 3"
  for member in 1 2 3; do start "member-$member" "$larder" cache-server "${caching[@]}" --cache-size 10G --cache-dir "$state/member-$member" "$meta"; done
  await 60 has_members 3
  say "warming $DATA"
  "$larder" warmup --meta "$meta" --cache-group gpu "$DATA" >&2

  say "mounting, and reading every file from the group"
  before=$(s3_bytes)
  run_local_job first
  from_group=$seconds
  say "warming this node, and reading every file through a new mount"
  "$larder" warmup --local "$state/first$DATA" >&2
  "$larder" umount "$state/first" >&2
  run_local_job second
  report "$from_group" "$seconds" "$before"
  "$larder" status "$meta"
}

# run_pod CLAIM: runs examples/pod.yaml to its end on this claim, and sets $seconds.
run_pod() {
  local bytes
  "${kubectl[@]}" delete --ignore-not-found -f examples/pod.yaml
  sed "s/claimName: .*/claimName: $1/" examples/pod.yaml | "${kubectl[@]}" apply -f -
  "${kubectl[@]}" wait --timeout 5m --for jsonpath='{.status.phase}'=Succeeded pod/train
  read -r _ bytes _ _ seconds _ < <("${kubectl[@]}" logs train)
  check_bytes "$bytes"
}

demo_cluster() {
  local before seconds from_group kubectl=(hack/kubectl.sh --namespace ml)
  say "preparing the cluster; the first time takes about 10 minutes"
  hack/cluster.sh prepare
  stop_servers
  hack/cluster.sh up
  hack/cluster.sh load dist/image.tar
  address=$(hack/cluster.sh address)
  inside=(hack/cluster.sh exec)

  say "installing the chart"
  hack/cluster.sh exec helm install larder charts/larder --namespace larder --create-namespace --set node.kernelMounts=true \
    --set node.freeSpaceRatio=0.01 >/dev/null # The nodes share this machine's disk, however full it is.
  make_volume

  say "applying a FileSystem, a CacheGroup and a WarmupJob"
  "${kubectl[@]}" apply -f examples/namespace.yaml
  printf %s "$meta" | "${kubectl[@]}" create secret generic data --from-file=metaurl=/dev/stdin
  "${kubectl[@]}" apply -f examples/filesystem.yaml -f examples/cachegroup.yaml -f examples/warmupjob.yaml
  "${kubectl[@]}" wait --timeout 5m --for condition=Ready filesystem/data cachegroup/gpu
  "${kubectl[@]}" wait --timeout 5m --for condition=Complete warmupjob/imagenet

  say "running a pod that reads every file through a claim"
  before=$(s3_bytes)
  "${kubectl[@]}" apply -f examples/storageclass.yaml -f examples/pvc.yaml
  run_pod imagenet
  from_group=$seconds

  say "warming the nodes, and running the pod again"
  "${kubectl[@]}" apply -f - <<EOF
apiVersion: larder.io/v1alpha1
kind: WarmupJob
metadata: {name: imagenet-on-nodes}
spec:
  cacheGroup: gpu
  claim: imagenet
  nodes: {nodeSelector: {kubernetes.io/os: linux}}
EOF
  "${kubectl[@]}" wait --timeout 5m --for condition=Complete warmupjob/imagenet-on-nodes
  run_pod imagenet
  report "$from_group" "$seconds" "$before"

  say "sealing the files into a Dataset, warming the nodes with it, and running the pod on that"
  "${kubectl[@]}" apply -f examples/dataset.yaml
  "${kubectl[@]}" wait --timeout 5m --for condition=Ready dataset/imagenet-v1
  "${kubectl[@]}" wait --timeout 5m --for condition=Complete warmupjob/imagenet-v1
  run_pod imagenet-v1
  awk -v bytes="$data_bytes" -v time="$seconds" 'BEGIN {
    printf "\nThroughput   %.0f MB/s (%.1f s) from the Dataset, after a warm-up onto the node\n\n", bytes / time / 1e6, time
  }'
  "${kubectl[@]}" get filesystems,cachegroups,warmupjobs,datasets
  printf '\n%s\n' "The cluster is still up. Try: hack/kubectl.sh get pods -A" "Remove it with: hack/demo.sh down"
}

case $* in
"" | local)
  need_root "the demo"
  need_test_servers
  ;;&
"")
  state=$CACHE/demo
  hack/build.sh
  demo_cluster
  ;;
local)
  state=$CACHE/demo-local
  hack/build.sh dist
  demo_local
  ;;
down)
  state=$CACHE/demo
  stop_servers
  hack/cluster.sh down
  say "the demo is gone"
  ;;
*)
  sed -n '2,5s/^# //p' "$0" >&2
  exit 2
  ;;
esac
