# shellcheck shell=bash
# Joins images for several architectures into one multi-platform image, as a directory in the OCI image layout.

OCI=application/vnd.oci.image

# add_blob LAYOUT FILE MEDIA-TYPE: moves the file into the layout, and prints its descriptor.
add_blob() {
  local digest
  digest=$(sha256sum <"$2" | cut -c-64)
  jq -n --arg type "$3" --arg digest "sha256:$digest" --argjson size "$(stat -c %s "$2")" '{mediaType: $type, $digest, $size}'
  mv "$2" "$1/blobs/sha256/$digest"
}

# add_image LAYOUT ARCHIVE: adds an image that Jib built, whose layers are compressed, and prints the descriptor of its manifest.
add_image() {
  local parts=$1/parts layer platform
  mkdir "$parts"
  tar -C "$parts" -xf "$2"
  platform=$(jq '{os, architecture}' "$parts/config.json")
  {
    add_blob "$1" "$parts/config.json" "$OCI.config.v1+json"
    for layer in $(jq -r '.[0].Layers[]' "$parts/manifest.json"); do
      # A base image may have the same layer twice.
      cp "$parts/$layer" "$parts/layer"
      add_blob "$1" "$parts/layer" "$OCI.layer.v1.tar+gzip"
    done
  } >"$parts/descriptors"
  jq -cs --arg type "$OCI.manifest.v1+json" '{schemaVersion: 2, mediaType: $type, config: .[0], layers: .[1:]}' \
    "$parts/descriptors" >"$parts/manifest"
  add_blob "$1" "$parts/manifest" "$OCI.manifest.v1+json" | jq --argjson platform "$platform" '. + {$platform}'
  rm -r "$parts"
}

# make_index LAYOUT NAME:TAG ARCHIVE...
make_index() {
  local archive
  mkdir -p "$1/blobs/sha256"
  for archive in "${@:3}"; do add_image "$1" "$archive"; done >"$1/manifests"
  jq -cs --arg type "$OCI.index.v1+json" '{schemaVersion: 2, mediaType: $type, manifests: .}' "$1/manifests" >"$1/index"
  rm "$1/manifests"
  add_blob "$1" "$1/index" "$OCI.index.v1+json" | jq --arg name "$2" --arg tag "${2##*:}" '{schemaVersion: 2, manifests: [
    . + {annotations: {"io.containerd.image.name": $name, "org.opencontainers.image.ref.name": $tag}}
  ]}' >"$1/index.json"
  echo '{"imageLayoutVersion": "1.0.0"}' >"$1/oci-layout"
}
