#!/bin/bash
# image.sh ARCHITECTURE FILE: builds Larder's image from dist/, in the format of `docker save`.
# LARDER_IMAGE and LARDER_BASE_IMAGE are as for hack/build.sh.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
source "$ROOT/hack/java-lib.sh"
architecture=$1
file=$(realpath -m "$2")
cd "$ROOT"
need_packages jq

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tree=$work/larder
# Jib fails unless both directories exist.
mkdir -p "$tree/start" image/target/classes
cp -r dist/{bin,lib} "$tree"
unpack_native_libraries dist/lib "$tree/lib/native" "$architecture"

base=$(base_image_file "$architecture")
if [[ -z ${LARDER_BASE_IMAGE:-} ]]; then
  hack/base-image.sh "$base" "$architecture"
  # The image needs its own AOT caches, made with its own Java and with the modification time that Jib gives the jars.
  # Without them, as in an image for another architecture, its programs only start more slowly.
  if [[ $architecture == "$(host_architecture)" ]]; then
    unpack_base_image "$base" "$work/base"
    use_own_c_library "$work/base"
    touch -d @1 "$tree"/lib/*
    make_aot_cache "$tree" "$work/base/opt/java"
  fi
fi

./mvnw --batch-mode --quiet --projects image -Djib.disableUpdateChecks=true -Djib.console=plain \
  -Dimage.base="${LARDER_BASE_IMAGE:-tar://$base}" -Dimage.architecture="$architecture" -Dimage.tree="$tree" \
  -Dimage.file="$work/image.tar" ${LARDER_IMAGE:+-Dimage.name="$LARDER_IMAGE"} jib:buildTar
# Jib accepts a base of any architecture where amd64 is asked for.
built=$(tar -xOf "$work/image.tar" config.json | jq -r .architecture)
[[ $built == "$architecture" ]] || die "the base image ${LARDER_BASE_IMAGE:-$base} is for $built, and has no variant for $architecture"
mv "$work/image.tar" "$file"
