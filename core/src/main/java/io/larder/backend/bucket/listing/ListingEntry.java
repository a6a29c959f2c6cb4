package io.larder.backend.bucket.listing;

import io.larder.objectstore.PlainBucket;

/**
 * One file or subdirectory in a listing. A directory has an empty ETag. Entries are stored as JSON,
 * so the components keep their names.
 */
public record ListingEntry(String name, String etag, long lengthBytes, long modifiedMillis) {
  public static ListingEntry directory(String name) {
    return new ListingEntry(name, "", 0, 0);
  }

  /**
   * Returns an object's entry. Its time is cut to whole seconds, because HEAD returns no more than
   * that and must agree with a listing.
   */
  static ListingEntry of(String name, PlainBucket.Version object) {
    return new ListingEntry(
        name, object.etag(), object.lengthBytes(), object.modified().getEpochSecond() * 1000);
  }

  public boolean isDirectory() {
    return etag.isEmpty();
  }
}
