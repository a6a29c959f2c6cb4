#!/bin/bash
# Runs a command as root under Debian 12's kernel, Linux 6.1, in QEMU, and exits with its status.
#   hack/old-kernel.sh COMMAND [ARGUMENT...]
#   hack/old-kernel.sh prepare                 only installs QEMU and the kernel
# The guest sees this machine's files at their usual paths, and what it changes stays in its own memory. It starts in an empty
# directory, and has cgroup v2 and no network but its loopback. It uses KVM where that works, and else is many times slower.
# LARDER_GUEST_SECONDS limits its life (900). LARDER_DEBIAN_MIRROR names the kernel's source, on hosts that are not Debian 12 themselves.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
(($# > 0)) || die "usage: hack/old-kernel.sh prepare|COMMAND [ARGUMENT...]"
[[ $(uname -m) == x86_64 ]] || die "the guest runs this machine's programs on an x86-64 kernel, so it needs an x86-64 host"

home=$CACHE/old-kernel
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# APT uses private package lists here, so that this also works on Ubuntu and later Debians, and does not change the
# host's packages.
download_kernel() {
  local mirror package apt=$work/apt
  # shellcheck disable=SC2016 # These are APT's placeholders.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' | sed -n 1p)
  mirror=${LARDER_DEBIAN_MIRROR:-$mirror}
  [[ -n $mirror ]] || die "this host is not Debian 12; set LARDER_DEBIAN_MIRROR to the URL of a Debian mirror"
  mkdir -p "$apt"/{lists/partial,cache,sources}
  echo "deb [arch=amd64 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
    "$mirror bookworm main" >"$apt/sources/bookworm.list"
  local options=(-qq -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$apt/sources" -o "Dir::State::Lists=$apt/lists"
    -o Dir::State::Status=/dev/null -o "Dir::Cache=$apt/cache" -o APT::Sandbox::User=root -o Acquire::Languages=none)
  apt-get "${options[@]}" --error-on=any update
  package=$(apt-cache "${options[@]}" depends linux-image-amd64 | awk '/Depends/ {print $2}')
  [[ $package == linux-image-6.1.* ]] || die "Debian 12's kernel should be 6.1, but its package is '$package'"
  (cd "$apt" && apt-get "${options[@]}" download "$package")
  dpkg-deb --extract "$apt/$package"_*.deb "$work/kernel"
  version=${package#linux-image-}
}

make_initrd() {
  local root=$work/initrd number=10 module
  install -D /bin/busybox "$root/bin/busybox"
  mkdir "$root"/{modules,host,changes,guest}
  depmod -b "$work/kernel" "$version"
  while read -r module; do
    cp "$module" "$root/modules/$((number++)).ko"
  done < <(modprobe -d "$work/kernel" -S "$version" --show-depends -a virtio_pci 9pnet_virtio 9p overlay fuse crc32c_generic erofs loop |
    sed -n 's/^insmod \(.*\.ko\).*/\1/p' | awk '!seen[$0]++')
  # The guest's root is an overlay, because a tmpfs on /tmp or /mnt would hide a checkout in those directories.
  install /dev/stdin "$root/init" <<'END'
#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t tmpfs tmpfs /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work overlay /guest
mount -t proc proc /guest/proc
mount -t sysfs sys /guest/sys
mount -t cgroup2 cgroup /guest/sys/fs/cgroup
mount -t devtmpfs dev /guest/dev
ln -s /proc/self/fd /guest/dev/fd
mkdir /guest/dev/shm
mount -t tmpfs tmpfs /guest/dev/shm
cp /job /guest/dev/job
ip link set lo up
exec switch_root /guest /bin/bash /dev/job
END
  (cd "$root" && find . | cpio --quiet -o -H newc) >"$home/initrd"
}

prepare() {
  local stamp
  stamp=$(declare -f download_kernel make_initrd | sha256sum)
  need_packages busybox-static cpio debian-archive-keyring kmod qemu-system-x86
  mkdir -p "$home"
  exec {lock}>"$home/lock"
  flock "$lock"
  if [[ $(cat "$home/stamp" 2>/dev/null) != "$stamp" ]]; then
    say "installing Debian 12's kernel"
    download_kernel
    cp "$work/kernel/boot/vmlinuz-$version" "$home/vmlinuz"
    make_initrd
    echo "$stamp" >"$home/stamp"
  fi
  exec {lock}>&-
}

# boot SECONDS ARGUMENT...: starts the kernel, with its console on the standard output. A panic ends it.
# The timer check is turned off, because on a busy host the kernel would conclude that its timer is broken.
boot() {
  timeout --foreground "$1" qemu-system-x86_64 -cpu max -smp 2 -display none -serial stdio -nic none -no-reboot \
    -kernel "$home/vmlinuz" -append "console=ttyS0 loglevel=1 panic=-1 no_timer_check" "${@:2}" </dev/null
}

# Inside another virtual machine, /dev/kvm may exist but not work. So this boots the kernel without a root file system,
# and looks for the panic that shows that it ran.
kvm_works() {
  [[ -w /dev/kvm ]] && grep -qwE 'vmx|svm' /proc/cpuinfo &&
    boot 20 -accel kvm -m 512 2>/dev/null | grep -a 'Unable to mount root' >/dev/null
}

prepare
[[ $* != prepare ]] || exit 0

cat >"$work/job" <<END
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LARDER_JAVA_HOME=$(printf %q "$(find_jdk)")
cd "\$(mktemp -d)" && echo && $(printf '%q ' "$@")
printf '\nguest exited %d\n' \$?
echo o >/proc/sysrq-trigger
sleep 60
END
# The kernel unpacks concatenated archives, so the job can be appended to the initrd.
(cd "$work" && cat "$home/initrd" && cpio --quiet -o -H newc <<<job) >"$work/initrd.cpio"

accelerator=tcg,thread=multi
if kvm_works; then accelerator=kvm; fi
say "booting with ${accelerator%,*}"
boot "${LARDER_GUEST_SECONDS:-900}" -accel "$accelerator" -m 4096 -initrd "$work/initrd.cpio" \
  -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap |
  sed -u 's/\r$//' | tee "$work/console" || die "QEMU failed, or the guest ran out of time"
status=$(sed -n 's/^guest exited //p' "$work/console" | tail -1)
exit "${status:-1}"
