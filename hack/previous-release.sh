#!/bin/bash
# Builds the last release from the repository's history, once, for the tests of upgrades. Prints where it is.
#   hack/previous-release.sh          its source tree with dist/, in $LARDER_CACHE/releases/NAME
#   hack/previous-release.sh image    also dist/image.tar, which holds the image larder:NAME
# hack/previous-release.commit holds the release's commit, whose first 7 digits are NAME. After a release, put its commit there.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
[[ $# == 0 || $* == image ]] || die "usage: hack/previous-release.sh [image]"

commit=$(<"$ROOT/hack/previous-release.commit")
name=${commit:0:7}
tree=$CACHE/releases/$name

extract() {
  need_packages git
  if ! git -C "$ROOT" cat-file -e "$commit^{commit}" 2>/dev/null; then
    [[ $(git -C "$ROOT" rev-parse --is-shallow-repository 2>/dev/null) != true ]] ||
      die "this clone is shallow and lacks the release $name; run: git fetch --unshallow"
    die "$ROOT is not a Git clone that has the release $name, which the tests of upgrades build"
  fi
  rm -rf "$tree"
  mkdir "$tree"
  git -C "$ROOT" archive "$commit" | tar -xC "$tree"
}

mkdir -p "$CACHE/releases"
exec {lock}>"$tree.lock"
flock "$lock"

# The release's own build script writes each stamp file last, so an interrupted build is repeated.
if [[ ! -f $tree/dist/.stamp ]]; then
  say "building the release $name"
  extract
  LARDER_CACHE=$CACHE "$tree/hack/build.sh" dist >&2
fi
if [[ $* == image && ! -f $tree/dist/.image-stamp ]]; then
  say "building the image of the release $name"
  LARDER_CACHE=$CACHE LARDER_IMAGE=larder:$name "$tree/hack/build.sh" >&2
fi
echo "$tree"
