#!/bin/bash
# Builds dist/, which can be moved anywhere, and from it dist/image.tar. It needs no Docker daemon.
#   hack/build.sh          both
#   hack/build.sh dist     only dist/bin/larder and its libraries
# LARDER_IMAGE names the image. LARDER_BASE_IMAGE names a base with Java 25 and sh, in place of the one that base-image.sh makes.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
source "$ROOT/hack/java-lib.sh"
cd "$ROOT"
[[ $# == 0 || $* == dist ]] || die "usage: hack/build.sh [dist]"

programs=(mount-pod csi-driver operator kubectl-plugin)
mapfile -t clouds < <(compgen -G 'store-*')
sources=(pom.xml image/{pom.xml,bin} hack/{build,java-lib}.sh)
for module in core crds "${programs[@]}" "${clouds[@]}"; do sources+=("$module"/{pom.xml,src/main}); done
stamp=$(find "${sources[@]}" -type f -print0 | sort -z | xargs -0 sha256sum | sha256sum)

jar_of() { find "$1/target" -maxdepth 1 -name '*.jar' | sort -V | tail -1; }

if [[ $(cat dist/.stamp 2>/dev/null) != "$stamp" ]]; then
  say "building dist/"
  rm -rf dist ./*/target/lib
  modules=("${programs[@]}" "${clouds[@]}")
  ./mvnw --batch-mode --quiet -Dmaven.test.skip=true --projects "$(IFS=,; echo "${modules[*]}")" --also-make package
  mkdir -p dist/lib
  for program in "${programs[@]}"; do
    cp "$program"/target/lib/*.jar dist/lib/
    ls "$program/target/lib" >"dist/.$program-jars"
    cp "$(jar_of "$program")" "dist/lib/larder-$program.jar"
  done
  # Each cloud's libraries have a directory that is on no class path. A program loads them when it opens such a store.
  for cloud in "${clouds[@]}"; do
    cp -r "$cloud/target/lib" "dist/lib/${cloud#store-}"
    cp "$(jar_of "$cloud")" "dist/lib/${cloud#store-}/larder-$cloud.jar"
  done
  unpack_native_libraries dist/lib dist/lib/native "$(host_architecture)"
  for name in larder larder-csi larder-operator kubectl-larder; do install -D image/bin/larder "dist/bin/$name"; done

  make_aot_cache dist "$(find_jdk)"
  echo "$stamp" >dist/.stamp
fi
[[ $# == 0 ]] || exit 0

architecture=$(host_architecture)
base=$(base_image_file "$architecture")
[[ -n ${LARDER_BASE_IMAGE:-} ]] || hack/base-image.sh "$base"
stamp="${LARDER_BASE_IMAGE:-$(cat "$base.stamp")} ${LARDER_IMAGE:-} $(sha256sum <hack/image.sh)"
if [[ ! -f dist/image.tar || $(cat dist/.image-stamp 2>/dev/null) != "$stamp" ]]; then
  say "building dist/image.tar"
  hack/image.sh "$architecture" dist/image.tar
  echo "$stamp" >dist/.image-stamp
fi
