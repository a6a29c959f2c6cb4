#!/bin/bash
# Runs the project's version of Maven on a JDK 25. Any installed Maven downloads that version once,
# so that the mirrors and proxies in its settings apply.
# shellcheck source=hack/lib.sh
source "$(dirname "$0")/hack/lib.sh"

version=3.9.16
home=$CACHE/maven/apache-maven-$version
JAVA_HOME=$(find_jdk)
export JAVA_HOME

if [[ ! -x $home/bin/mvn ]]; then
  command -v mvn >/dev/null || need_packages maven
  say "downloading Maven $version"
  mkdir -p "$CACHE/maven"
  work=$(mktemp -d "$CACHE/maven/download.XXXXXX")
  (cd "$work" && mvn --batch-mode --quiet org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy \
    -Dartifact="org.apache.maven:apache-maven:$version:tar.gz:bin" -DoutputDirectory="$work") >"$work/log" 2>&1 ||
    die "could not download Maven:"$'\n'"$(cat "$work/log")"
  tar -C "$work" -xzf "$work"/*.tar.gz
  mv -T "$work/apache-maven-$version" "$home"
  rm -rf "$work"
fi
exec "$home/bin/mvn" "$@"
