#!/bin/bash
# Process 1 of a machine (the control plane or a node). namespaces.sh starts it in new namespaces.
# It makes ROOT the root file system, so that the machine can write to nothing else on the host.
set -euo pipefail
(($$ == 1)) || { echo "only namespaces.sh runs this" >&2; exit 1; }
root=$1 tools=$2
shift 2 # The rest are cgroup hierarchies.

read -r host_pid _ </proc/self/stat # /proc is still the host's.
hostname "$(basename "$root")"
mount() { command mount --no-mtab "$@"; }

mount --bind "$root" "$root"
cd "$root"
mkdir -p dev mnt/shared opt/bin proc run sys tmp usr var/lib var/log
# On node 2 the kubelet's root is a symbolic link, as it often is in real clusters.
if [[ $root == */node-2 ]]; then mkdir -p var/data/kubelet && ln -sfn /var/data/kubelet var/lib/kubelet; else mkdir -p var/lib/kubelet; fi
install -d -m 1777 ../exported # All machines see it, as if it were NFS.
mount --bind ../exported mnt/shared
for dir in bin lib lib64 sbin; do ln -sfn "usr/$dir" "$dir"; done
ln -sfn ../run var/run
mount --bind -o ro /usr usr
mount --bind -o ro "$tools" opt/bin
mount -t tmpfs -o mode=755 tmpfs run

# A privileged pod gets all of its node's devices, so the host's disks are left out.
mount -t tmpfs -o mode=755 tmpfs dev
cp -a /dev/{full,fuse,kmsg,null,random,tty,urandom,zero} dev/
chmod 666 dev/fuse
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
mount -t tmpfs tmpfs dev/shm
ln -s pts/ptmx dev/ptmx
ln -s /proc/self/fd dev/fd

# Only the network sysctls belong to this machine; the others are the host's and become read-only.
mount -t proc proc proc
mount --bind proc/sys/net proc/sys/net
mount --rbind proc/sys proc/sys
mount -o remount,bind,ro "$root/proc/sys"
# The kubelet tries to write these sysctls unless they already have the values that it wants. So plain files with those
# values are mounted over them.
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
  kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
  file=$(mktemp run/sysctl.XXXXXX)
  echo "${setting#*=}" >"$file"
  mount --bind "$file" "proc/sys/${setting%=*}"
done

# In the new cgroup namespace, each hierarchy appears with the machine's own cgroup as its root.
mount -t sysfs -o ro sysfs sys
mount -t tmpfs -o mode=755 tmpfs sys/fs/cgroup
for hierarchy; do
  mkdir "sys/fs/cgroup/${hierarchy#name=}"
  mount -t cgroup -o "$hierarchy" cgroup "sys/fs/cgroup/${hierarchy#name=}"
done

pivot_root . .
umount --no-mtab --lazy .
cd /
mount --make-rshared / # For Bidirectional volumes. All mounts were private, so none is shared with the host.
ip link set lo up
echo "$host_pid" >/pid
exec catatonit -P
