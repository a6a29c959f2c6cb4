#!/bin/bash
# Downloads packages of Debian 13, with its security updates, for any architecture. APT checks their signatures. It has lists of its
# own in $LARDER_CACHE for this, so the machine's own packages and architectures do not change.
#   debian-packages.sh get ARCHITECTURE PACKAGE...    prints the files of the packages' newest versions; renews lists that are a day old
#   debian-packages.sh update ARCHITECTURE            renews the lists now
# LARDER_DEBIAN_MIRROR and LARDER_DEBIAN_SECURITY_MIRROR name the mirrors.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
[[ ($# -gt 2 && $1 == get) || ($# == 2 && $1 == update) ]] ||
  die "usage: hack/debian-packages.sh get ARCHITECTURE PACKAGE... | update ARCHITECTURE"
command -v apt-get >/dev/null || die "downloading Debian's packages needs APT, so it needs a machine with Debian or Ubuntu"

SUITE=trixie
state=$CACHE/debian/$2
mkdir -p "$state"/{lists/partial,cache,packages}
exec {lock}>"$state/lock"
flock "$lock"

# The machine's other settings, such as its proxy, still apply.
cat >"$state/apt.conf" <<END
#clear APT::Architectures;
#clear APT::Default-Release;
#clear APT::Update;
#clear Acquire::IndexTargets::deb::DEP-11;
#clear Acquire::IndexTargets::deb::CNF;
APT { Architecture "$2"; Architectures { "$2"; }; Sandbox::User "$(id -un)"; };
Acquire::Languages "none";
Dir::Etc { SourceList "$state/sources.list"; SourceParts "/dev/null"; Preferences "/dev/null"; PreferencesParts "/dev/null"; };
Dir::State { Lists "$state/lists"; Status "/dev/null"; };
Dir::Cache "$state/cache" { pkgcache "pkgcache.bin"; srcpkgcache ""; };
END
private_apt() { apt-get -qq --config-file "$state/apt.conf" "$@"; }

# machine_mirror LABEL: prints the mirror from which this machine gets that part of Debian, if it does.
machine_mirror() {
  # shellcheck disable=SC2016 # This is APT's placeholder.
  apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Label: $1" | sed -n 1p
}

write_sources() {
  local mirror security options="[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]"
  need_packages debian-archive-keyring
  mirror=${LARDER_DEBIAN_MIRROR:-$(machine_mirror Debian)}
  if [[ -z $mirror ]]; then
    need_packages debootstrap
    mirror=$(sed -n 's/^DEF_MIRROR="\(.*\)"$/\1/p' /usr/sbin/debootstrap)
  fi
  [[ -n $mirror ]] || die "this machine knows no mirror of Debian; set LARDER_DEBIAN_MIRROR to the URL of one"
  security=${LARDER_DEBIAN_SECURITY_MIRROR:-$(machine_mirror Debian-Security)}
  printf "deb $options %s %s main\n" "$mirror" "$SUITE" "$mirror" "$SUITE-updates" \
    "${security:-${mirror%/}-security}" "$SUITE-security" >"$state/sources.list"
}

if [[ $1 == update || -z $(find "$state" -maxdepth 1 -name updated -mtime -1) ]]; then
  write_sources
  if private_apt --error-on=any update >&2; then
    touch "$state/updated"
  elif [[ $1 == get && -f $state/updated ]]; then
    say "warning: Debian's package lists cannot be renewed, so the old ones are used"
  else
    die "cannot get Debian's package lists for $2; LARDER_DEBIAN_MIRROR and LARDER_DEBIAN_SECURITY_MIRROR name other mirrors"
  fi
fi
[[ $1 == get ]] || exit 0

# A file reaches packages/ only once it is whole and checked.
rm -rf "$state/partial"
mkdir "$state/partial"
cd "$state/partial"
files=$(private_apt download --print-uris "${@:3}" | cut -d' ' -f2)
for file in $files; do
  if [[ ! -f ../packages/$file ]]; then
    private_apt download "${file%%_*}" >&2
    rm -f "../packages/${file%%_*}"_*
    mv "$file" ../packages/
  fi
  echo "$state/packages/$file"
done
