package io.larder.objectstore.azure;

import com.azure.storage.blob.models.BlobProperties;

/** One version of a blob. The blob of a directory may lack the slash at the end of its key. */
record NamedBlob(String name, BlobProperties properties) {
  String etag() {
    return Container.unquoted(properties.getETag());
  }
}
