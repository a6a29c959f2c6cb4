#!/bin/bash
# base-image.sh FILE [ARCHITECTURE]: builds a base for Larder's image from Debian's packages of the C library, BusyBox and Java.
# The packages are unpacked and entered in dpkg's database, where scanners find them. None of their programs for another architecture
# has to run. A new version of any of them makes the next call build the file again.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
source "$ROOT/hack/java-lib.sh"
architecture=${2:-$(host_architecture)}

# base-files comes first, as it links /bin and /lib into /usr. libc-bin has the locale without which Java assumes that file names are
# ASCII. Java's other dependencies serve graphics, sound and smart cards.
files=$("$ROOT/hack/debian-packages.sh" get "$architecture" base-files)$'\n'$("$ROOT/hack/debian-packages.sh" get "$architecture" \
  busybox-static ca-certificates gcc-14-base libc-bin libc6 libgcc-s1 libstdc++6 openjdk-25-jre-headless zlib1g)
mapfile -t packages <<<"$files"
stamp=$({ printf '%s\n' "${packages[@]##*/}" && cat "$0" "$ROOT"/hack/{{image,java}-lib.sh,TrustStore.java}; } | sha256sum)
[[ ! -f $1 || $(cat "$1.stamp" 2>/dev/null) != "$stamp" ]] || exit 0
say "building the base image for $architecture"
source "$ROOT/hack/image-lib.sh"

# add_package FILE
add_package() {
  local database=$root/var/lib/dpkg name
  name=$(dpkg-deb --field "$1" Package)
  dpkg-deb --fsys-tarfile "$1" | tar -xpC "$root" --keep-directory-symlink --exclude ./usr/share/man --exclude 'changelog*.gz'
  mkdir -p "$database/info"
  { dpkg-deb --field "$1" | sed '1a Status: install ok installed' && echo; } >>"$database/status"
  dpkg-deb --info "$1" md5sums >"$database/info/$name.md5sums"
}

# The BusyBox that lists the programs is this machine's architecture's, in the same version.
link_busybox() {
  local package
  package=$("$ROOT/hack/debian-packages.sh" get "$(host_architecture)" busybox-static)
  dpkg-deb --extract "$package" "$work/busybox"
  link_applets "$work/busybox/usr/bin/busybox"
}

# Java's settings are links into /etc. As relative links they also work outside a container, as in the AOT training run.
make_links_relative() {
  local link
  while read -r link; do
    ln -sfn "$(realpath -ms --relative-to "${link%/*}" "$root$(readlink "$link")")" "$link"
  done < <(find "$root" -type l -lname '/*')
}

set_up_java() {
  local home=/usr/lib/jvm/java-25-openjdk-$architecture
  mkdir "$root/opt"
  ln -s "..$home" "$root/opt/java"
  # The launcher's options select classes_coh.jsa.
  rm -r "$root$home"/{man,lib/server/classes{,_nocoops,_nocoops_coh}.jsa}
  # The runtime has the module of jcmd, but its launcher is only in the JDK's package.
  printf '#!/bin/sh\nexec /opt/java/bin/java --module jdk.jcmd/sun.tools.jcmd.JCmd "$@"\n' | install /dev/stdin "$root$home/bin/jcmd"
  trust_public_roots "$root$home" "$root"/usr/share/ca-certificates/mozilla/*.crt
}

umask 022
for package in "${packages[@]}"; do add_package "$package"; done
link_busybox
add_users
make_links_relative
set_up_java
pack "$1" larder-base:local
echo "$stamp" >"$1.stamp"
