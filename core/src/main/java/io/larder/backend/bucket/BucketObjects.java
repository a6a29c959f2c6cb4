package io.larder.backend.bucket;

import io.larder.base.retry.RetryPolicy;
import io.larder.objectstore.PlainBucket;
import java.lang.foreign.MemorySegment;
import java.util.function.Consumer;

/**
 * Lists and reads a bucket's objects directly, with no cache. Its calls retry through an outage.
 */
public record BucketObjects(Bucket bucket, RetryPolicy retryPolicy) {
  private static final int PAGE_KEYS = 1000;

  /** Visits the objects directly under a prefix, and the longer prefixes that end in a slash. */
  public void list(
      String prefix, Consumer<PlainBucket.Version> objects, Consumer<String> prefixes) {
    String token = "";
    do {
      String from = token;
      PlainBucket.Listing page =
          bucket.requests().query(retryPolicy, store -> store.list(prefix, from, PAGE_KEYS));
      page.objects().forEach(objects);
      page.prefixes().stream().filter(key -> !key.equals(prefix)).forEach(prefixes);
      token = page.next();
    } while (!token.isEmpty());
  }

  /** Fails with {@code OBJECT_MISSING} if the object no longer has this ETag. */
  public void read(String key, String etag, long offset, MemorySegment into) {
    bucket.requests().run(retryPolicy, store -> store.read(key, etag, offset, into));
  }
}
