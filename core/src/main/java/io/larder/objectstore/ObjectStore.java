package io.larder.objectstore;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Predicate;

/**
 * A store of immutable objects, by key. Each call makes one attempt, and the caller retries. A
 * transient failure has the reason {@link Reason#STORE_UNAVAILABLE}. {@code toString} names the
 * store in messages.
 */
public interface ObjectStore extends AutoCloseable {
  int MAX_PROBE_BYTES = 4096;

  /** An object in a listing. */
  record ObjectInfo(String key, long lengthBytes, Instant modified) {}

  /** Reads a whole object, which must fit in the buffer, and returns its length. */
  int get(String key, MemorySegment into);

  /** Fills the buffer with the object's bytes from the offset on. */
  void getRange(String key, long offset, MemorySegment into);

  /** Stores an object, and returns once it is durable. The content is borrowed. */
  void put(String key, MemorySegment content);

  /** Deletes an object. It succeeds even if the object does not exist. */
  void delete(String key);

  /**
   * Visits the objects beneath a directory, in any order, until the visitor returns false. Only the
   * store can repeat a single page, so it does that itself, with {@link StoreRetries}.
   */
  void list(String directory, Predicate<ObjectInfo> visitor);

  default boolean hasObjectsUnder(String directory) {
    var found = new AtomicBoolean();
    list(
        directory,
        _ -> {
          found.set(true);
          return false;
        });
    return found.get();
  }

  void createBucket();

  /** Returns what {@link #createBucket} throws. An outage stays one, so that it is retried. */
  static LarderException creationFailure(ObjectStore store, LarderException cause) {
    return new LarderException(
        cause.reason().isOutage() ? cause.reason() : Reason.BUCKET_MISSING,
        store + " does not exist, and making it failed: " + cause.getMessage());
  }

  /**
   * Returns the address under which every client finds the store, given the one that it was opened
   * with. That may lack something that requests have since revealed, such as the bucket's region.
   */
  default String completeAddress(String address) {
    return address;
  }

  /**
   * Reads the first bytes of an object, or returns empty if it does not exist. It has a short
   * timeout, for checks that must not delay a process's start.
   */
  Optional<byte[]> probe(String key);

  @Override
  void close();
}
