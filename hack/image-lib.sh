# shellcheck shell=bash
# Makes image archives with nothing but tar and jq. Files are gathered in $root, and are for $architecture if that is set.
need_packages jq

work=$(mktemp -d)
root=$work/root
trap 'rm -rf "$work"' EXIT
mkdir "$root"

# pack FILE NAME [ENTRYPOINT...]: moves what is in $root into FILE, in the format of `docker save`.
pack() {
  local digest
  chmod 755 "$root"
  tar -C "$root" --sort name --mtime @0 --owner 0 --group 0 --numeric-owner -cf "$work/layer.tar" .
  digest=$(sha256sum <"$work/layer.tar" | cut -c-64)
  jq -n --arg layer "sha256:$digest" --arg arch "${architecture:-$(host_architecture)}" '{
    os: "linux", architecture: $arch, rootfs: {type: "layers", diff_ids: [$layer]},
    config: {Entrypoint: $ARGS.positional, Env: ["PATH=/opt/larder/bin:/opt/java/bin:/usr/bin:/bin", "LANG=C.UTF-8"]}
  }' --args -- "${@:3}" >"$work/config.json"
  jq -n --arg name "$2" '[{Config: "config.json", RepoTags: [$name], Layers: ["layer.tar"]}]' >"$work/manifest.json"
  mkdir -p "$(dirname "$1")"
  tar -C "$work" -cf "$1" manifest.json config.json layer.tar
  chmod -R u+w "$root"
  rm -rf "$root"
  mkdir "$root"
}

# link_applets BUSYBOX: links each program that this BusyBox has to /bin/busybox, unless a package has brought its own.
link_applets() {
  local applet
  for applet in $("$1" --list); do
    [[ -e $root/bin/$applet ]] || ln -s busybox "$root/bin/$applet"
  done
}

add_users() {
  mkdir -p "$root/etc"
  printf '%s\n' root:x:0:0::/:/bin/sh larder:x:65532:65532::/:/bin/false >"$root/etc/passwd"
}

# Adds this machine's BusyBox.
add_shell() {
  need_packages busybox-static
  install -D /bin/busybox "$root/bin/busybox"
  link_applets /bin/busybox
  install -d -m 1777 "$root/tmp"
  add_users
}

# add_libraries FILE...: copies the system libraries that these files link to.
add_libraries() {
  ldd "$@" | grep -oP '\s\K/(usr/)?lib\S+(?= \()' | sort -u | xargs cp -L --parents -t "$root"
}
