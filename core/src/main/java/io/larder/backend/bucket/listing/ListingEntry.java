package io.larder.backend.bucket.listing;

import io.larder.objectstore.PlainBucket;

/** What a name in a directory stands for. A directory has no ETag. */
public record ListingEntry(String name, String etag, long lengthBytes, long modifiedMillis) {
  public static ListingEntry directory(String name) {
    return new ListingEntry(name, "", 0, 0);
  }

  /** In whole seconds, as only listings have more. */
  static ListingEntry of(String name, PlainBucket.Version object) {
    return new ListingEntry(
        name, object.etag(), object.lengthBytes(), object.modified().getEpochSecond() * 1000);
  }

  public boolean isDirectory() {
    return etag.isEmpty();
  }
}
