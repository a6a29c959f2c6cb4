#!/bin/bash
# Makes a release, as docs/releasing.md describes. DIRECTORY is dist/release/ unless it is given.
#   hack/release.sh [build [DIRECTORY]]    builds the images, the chart, the tarballs for hosts, their SBOMs and the checksums
#   hack/release.sh push [DIRECTORY]       pushes the image that was built there, and writes its digest into the chart
#   hack/release.sh tarball DIRECTORY      builds only the tarball for this machine's architecture
# LARDER_IMAGE and LARDER_BASE_IMAGE are as for hack/build.sh. LARDER_ARCHITECTURES is "amd64 arm64" unless it is set.
# LARDER_JAVA_AMD64 or LARDER_JAVA_ARM64 names the Java for the tarball of an architecture that is not this machine's.
# LARDER_CHART_REPOSITORY, as in oci://registry.example/charts, makes `push` push the chart too.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
source "$ROOT/hack/java-lib.sh"
source "$ROOT/hack/oci-lib.sh"
[[ ($# -le 2 && ${1:-build} =~ ^(build|push)$) || ($# == 2 && $1 == tarball) ]] ||
  die "usage: hack/release.sh [build [DIRECTORY] | push [DIRECTORY] | tarball DIRECTORY]"
out=$(realpath -m "${2:-$ROOT/dist/release}")
cd "$ROOT"

version=$(sed -n 's/^appVersion: //p' charts/larder/Chart.yaml)
chart=larder-$(sed -n 's/^version: //p' charts/larder/Chart.yaml).tgz
index=larder-$version-image.tar
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The files are gathered here, so that a build that fails leaves no half of a release.
made=$work/release
mkdir "$made"

# with_tag IMAGE: prints the name of an image, with the release's version if it has no tag.
with_tag() {
  local host='[A-Za-z0-9][A-Za-z0-9.-]*(:[0-9]+)?' part='[a-z0-9]+(([._]|__|-+)[a-z0-9]+)*' tag='[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}'
  [[ $1 =~ ^($host/)?$part(/$part)*(:$tag)?$ ]] ||
    die "LARDER_IMAGE must be a repository in lower case with an optional tag, as in registry.example/larder:$version, but is '$1'"
  if [[ ${1##*/} == *:* ]]; then echo "$1"; else echo "$1:$version"; fi
}

# given_java ARCHITECTURE: prints the directory that LARDER_JAVA_AMD64 or LARDER_JAVA_ARM64 names, if any.
given_java() {
  local variable=LARDER_JAVA_${1^^} processor=aarch64
  [[ -n ${!variable:-} ]] || return 0
  [[ $1 == arm64 ]] || processor='(x86_64|amd64)'
  if ! grep -qsE "^OS_ARCH=\"$processor\"" "${!variable}/release" || (($(java_version "${!variable}") < 25)); then
    die "$variable must be the directory of a Java 25 or later for $1, which ${!variable} is not"
  fi
  echo "${!variable}"
}

read_architectures() {
  local architecture
  mapfile -t architectures < <(grep -oE '[^ ,]+' <<<"${LARDER_ARCHITECTURES:-amd64 arm64}" | sort -u)
  ((${#architectures[@]} > 0)) || die "LARDER_ARCHITECTURES names no architecture"
  for architecture in "${architectures[@]}"; do
    [[ $architecture =~ ^(amd64|arm64)$ ]] || die "LARDER_ARCHITECTURES may name amd64 and arm64, but not '$architecture'"
    given_java "$architecture" >/dev/null
  done
}

build_dist() {
  hack/build.sh dist
  [[ $(dist/bin/larder --version) == "larder $version" ]] || die "the chart's appVersion, $version, is not the version in pom.xml"
}

# copy_runtime ARCHITECTURE DIRECTORY: copies a Java for an architecture whose jlink cannot run here.
copy_runtime() {
  local java
  java=$(given_java "$1")
  if [[ -z $java ]]; then
    say "the tarball for $1 gets Debian's Java, which needs glibc 2.38 on its host; LARDER_JAVA_${1^^} names another"
    hack/base-image.sh "$(base_image_file "$1")" "$1"
    unpack_base_image "$(base_image_file "$1")" "$work/base"
    java=$work/base/opt/java
    rm "$java/bin/jcmd" # It names a path in the image.
    find "$java/" -xtype l -delete
  fi
  cp -rL "$java" "$2"
  chmod -R u+w "$2"
  trust_public_roots "$2"
  rm -rf "$work/base"
}

# copy_program TREE LAUNCHER MODULE: copies one program from dist/, with the libraries that it needs.
copy_program() {
  mkdir -p "$1"/{bin,lib}
  cp LICENSE README.md "$1"
  cp "dist/bin/$2" "$1/bin"
  (cd dist/lib && xargs cp -t "$1/lib" "larder-$3.jar" <"../.$3-jars")
}

# The plugin alone has no native code and no Java, so one archive serves all systems.
make_plugin_tarball() {
  copy_program "$work/kubectl-larder-$version" kubectl-larder kubectl-plugin
  tar -C "$work" --owner 0 --group 0 --mode a+rX -czf "$made/larder-$version-kubectl.tar.gz" "kubectl-larder-$version"
}

# make_tarball ARCHITECTURE GZIP-LEVEL: leaves the tarball's files in $tree.
make_tarball() {
  say "making the tarball for $1"
  tree=$work/$1/larder-$version
  copy_program "$tree" larder mount-pod
  copy_program "$tree" kubectl-larder kubectl-plugin
  find dist/lib -mindepth 1 -type d -exec cp -rt "$tree/lib" {} +
  unpack_native_libraries dist/lib "$tree/lib/native" "$1"
  if [[ $1 == "$(host_architecture)" ]]; then
    make_runtime "$tree/java"
    # tar keeps only whole seconds, and the AOT cache is valid only if the times do not change.
    find "$tree" -exec touch -h -d @1000000000 {} +
    make_aot_cache "$tree" "$tree/java"
  else
    copy_runtime "$1" "$tree/java"
  fi
  tar -C "$work/$1" --owner 0 --group 0 --mode a+rX --use-compress-program "gzip -$2" \
    -cf "$made/larder-$version-linux-$1.tar.gz" "larder-$version"
}

# make_sbom SOURCE NAME: lists the packages, libraries and Java runtime that Syft finds in an image or a directory.
make_sbom() {
  SYFT_CHECK_FOR_APP_UPDATE=false SYFT_FILE_METADATA_SELECTION=none "$BIN/syft" scan "$1" --quiet --override-default-catalogers image \
    --source-name larder --source-version "$version" --output "cyclonedx-json=$made/$2.cdx.json"
}

# A tag that is the chart's appVersion is left out, or `helm upgrade --reuse-values` would carry it into the next release.
package_chart() {
  local tag=${LARDER_IMAGE##*:} list
  [[ $tag != "$version" ]] || tag=
  list=$(printf ', %s' "${architectures[@]}")
  cp -r charts/larder "$work/chart"
  sed -i -e '/^image:/,/^$/ {' -e "s|^  repository: [^ ]*|  repository: \"${LARDER_IMAGE%:*}\"|" -e "s|^  tag: [^ ]*|  tag: \"$tag\"|" \
    -e "s|^  architectures: \[[^]]*\]|  architectures: [${list:2}]|" -e '}' "$work/chart/values.yaml"
  "$BIN/helm" package "$work/chart" --destination "$made" >/dev/null
}

move_files_out() {
  mkdir -p "$out"
  mv "$made"/* "$out"
}

build() {
  local architecture name
  LARDER_IMAGE=$(with_tag "${LARDER_IMAGE:-$(sed -n '/^image:/,/^$/ s/^  repository: \([^ ]*\).*/\1/p' charts/larder/values.yaml)}")
  export LARDER_IMAGE
  read_architectures
  need_release_tools
  build_dist
  for architecture in "${architectures[@]}"; do
    name=larder-$version-linux-$architecture
    say "making the image for $architecture"
    [[ -n ${LARDER_BASE_IMAGE:-} ]] || hack/debian-packages.sh update "$architecture"
    hack/image.sh "$architecture" "$made/$name-image.tar"
    make_sbom "docker-archive:$made/$name-image.tar" "$name-image"
    make_tarball "$architecture" 6
    make_sbom "dir:$tree" "$name"
  done
  say "packaging the kubectl plugin, the multi-platform image and the chart"
  make_plugin_tarball
  make_index "$work/index" "$LARDER_IMAGE" "$made"/*-image.tar
  tar -C "$work/index" --owner 0 --group 0 -cf "$made/$index" oci-layout index.json blobs
  package_chart
  (cd "$made" && sha256sum larder-* | tee SHA256SUMS)
  [[ $out != "$ROOT/dist/release" ]] || rm -rf "$out"
  move_files_out
}

# pin_chart IMAGE@DIGEST: only now is the digest certain to be in the registry. _helpers.tpl says why it is not among the values.
pin_chart() {
  tar -C "$work" -xf "$out/$chart"
  sed -i '/^annotations:/d; /^  larder.io\/image:/d' "$work/larder/Chart.yaml"
  printf 'annotations:\n  larder.io/image: "%s"\n' "$1" >>"$work/larder/Chart.yaml"
  "$BIN/helm" package "$work/larder" --destination "$made" >/dev/null
  (cd "$made" && { grep -vF "  $chart" "$out/SHA256SUMS" && sha256sum "$chart"; } | sort -k2 >SHA256SUMS)
  move_files_out
}

push() {
  local image wanted digest repository=${LARDER_CHART_REPOSITORY:-} options=()
  [[ -f $out/$index && -f $out/SHA256SUMS ]] || die "$out holds no release $version; build one first with hack/release.sh"
  [[ -z $repository || $repository == oci://?* ]] || die "LARDER_CHART_REPOSITORY must start with oci://, but is '$repository'"
  need_release_tools
  image=$(tar -xOf "$out/$index" index.json | jq -r '.manifests[0].annotations["io.containerd.image.name"]')
  wanted=$(with_tag "${LARDER_IMAGE:-$image}")
  [[ $wanted == "$image" ]] || die "the release was built as $image, which its chart names; build it again to push it as $wanted"
  [[ $image =~ ^([^/]*[.:][^/]*|localhost)/ ]] ||
    die "the release was built as $image, which names no registry; build it with LARDER_IMAGE=registry.example/larder"
  (cd "$out" && sha256sum --check --quiet SHA256SUMS >&2) || die "the files in $out have changed since they were built"

  say "pushing $image"
  mkdir "$work/index"
  tar -C "$work/index" -xf "$out/$index"
  digest=$(jq -r '.manifests[0].digest' "$work/index/index.json")
  "$BIN/crane" push "$work/index" "$image" >/dev/null || die "cannot push $image"
  [[ $("$BIN/crane" digest "$image") == "$digest" ]] || die "the registry does not serve $image with the digest that was built, $digest"
  pin_chart "$image@$digest"
  if [[ -n $repository ]]; then
    # Like crane, Helm then needs no TLS for a registry on this machine.
    [[ ! $repository =~ ^oci://(localhost|127\.0\.0\.1)[:/] ]] || options=(--plain-http)
    "$BIN/helm" push "${options[@]}" "$out/$chart" "$repository" >&2
  fi
  echo "$image@$digest"
}

case ${1:-build} in
build) build ;;
push) push ;;
tarball)
  build_dist
  make_tarball "$(host_architecture)" 1
  move_files_out
  ;;
esac
