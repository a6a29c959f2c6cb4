# shellcheck shell=bash
# Builds Java runtimes, and the AOT caches that make them start faster.

# make_runtime DIRECTORY: builds a Java runtime with the modules that Larder needs, from this machine's JDK.
make_runtime() {
  "$(find_jdk)/bin/jlink" --output "$1" --no-header-files --no-man-pages --generate-cds-archive \
    --add-modules java.se,jdk.httpserver,jdk.jcmd,jdk.jfr,jdk.management,jdk.naming.dns,jdk.net,jdk.unsupported,jdk.zipfs >/dev/null
  trust_public_roots "$1"
}

# Prints the files of Mozilla's root certificates, as the package ca-certificates ships them.
public_roots() {
  need_packages ca-certificates
  dpkg-query --listfiles ca-certificates | grep '^/usr/share/ca-certificates/mozilla/.*\.crt$'
}

# trust_public_roots RUNTIME [CERTIFICATE...]: replaces the runtime's trust store, by default with this machine's copy of Mozilla's
# roots. A distribution's JDK links its own to the machine's, which has whatever private authorities the machine trusts.
trust_public_roots() {
  local store=$1/lib/security/cacerts roots=("${@:2}")
  ((${#roots[@]} > 0)) || mapfile -t roots < <(public_roots)
  ((${#roots[@]} > 0)) || die "the public root certificates were not found; they come from Debian's package ca-certificates"
  rm -f "$store"
  LC_ALL=C.UTF-8 "$(find_jdk)/bin/java" "$ROOT/hack/TrustStore.java" "$store" "${roots[@]}"
}

# unpack_native_libraries JARS DIRECTORY ARCHITECTURE: fills the directory with the libraries of zstd, LZ4 and Netty from their jars.
# Otherwise each process would unpack them into /tmp, where many hosts let nothing run.
unpack_native_libraries() {
  local jar member pattern='(linux/amd64/.*|epoll_x86_64)\.so$'
  [[ $3 == amd64 ]] || pattern='(linux/aarch64/.*|epoll_aarch_64)\.so$'
  need_packages unzip
  rm -rf "$2"
  mkdir -p "$2"
  for jar in "$1"/{zstd-jni,lz4-java,grpc-netty-shaded}-*.jar; do
    member=$(unzip -Z1 "$jar" | grep -E "$pattern") || die "$jar has no library for $3"
    unzip -qoj "$jar" "$member" -d "$2"
  done
}

# base_image_file ARCHITECTURE: prints where the base image is kept.
base_image_file() { echo "$CACHE/base-images/$1.tar"; }

# unpack_base_image FILE DIRECTORY
unpack_base_image() {
  mkdir "$2"
  tar -xOf "$1" layer.tar | tar -xC "$2"
}

# use_own_c_library ROOT: makes the Java of an unpacked base image start with that image's C library, which may be newer than this
# machine's. Unlike a chroot, this needs no privileges.
use_own_c_library() {
  local loader program
  loader=$(compgen -G "$1/usr/lib/*-linux-gnu/ld-linux-*")
  for program in "$1"/opt/java/{bin/java,lib/jspawnhelper}; do
    mv "$program" "$program.elf"
    printf '#!/bin/bash\nLOCPATH=%q exec %q --library-path %q %q "$@"\n' "$1/usr/lib/locale" "$loader" "${loader%/*}" "$program.elf" |
      install /dev/stdin "$program"
  done
}

# make_aot_cache TREE JAVA: does the AOT training run with this Java, and writes the AOT caches of a server and of a
# supervisor to TREE/start. bin/larder uses them for as long as the Java and the jar are unchanged.
make_aot_cache() {
  local larder=$1/bin/larder start=$1/start supervisor
  mkdir -p "$start/cache"
  # The caches hold no machine code, which would crash on a processor that lacks some of this one's instructions.
  local create="-XX:AOTMode=create -XX:-AOTAdapterCaching -XX:-AOTStubCaching"
  # The run records which methods are hot, but not their branches and types. With those, a new server would start the
  # optimizing compiler at once, and on a small machine that would take the processors from the first requests.
  LARDER_JAVA_HOME=$2 LARDER_JAVA_OPTS=-XX:TieredStopAtLevel=2 "$larder" rehearse "$start/cache" >"$start/log" 2>&1 ||
    die "the AOT training run failed: $(cat "$start/log")"
  if grep -q 'the training is incomplete' "$start/log"; then
    cp "$start/log" "$start/incomplete"
    say "warning: new mounts will be slower, as the AOT training run was incomplete; see $start/incomplete"
  fi
  (cd "$start" && LARDER_JAVA_HOME=$2 LARDER_JAVA_OPTS="$create -XX:AOTCache=supervisor.aot" ../bin/larder rehearse cache >>log 2>&1) &
  supervisor=$!
  { (cd "$start" && LARDER_JAVA_HOME=$2 LARDER_JAVA_OPTS="$create -XX:AOTCache=server.aot" ../bin/larder rehearse-server >>log 2>&1) &&
    wait "$supervisor"; } || die "cannot create the AOT caches: $(cat "$start/log")"
  rm -r "$start"/{cache,log,*.notes}
  stat -Lc %Y:%s "$2/lib/modules" "$1/lib/larder-mount-pod.jar" | tr '\n' - >"$start/fits"
  echo >>"$start/fits"
}
