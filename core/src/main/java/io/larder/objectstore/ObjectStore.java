package io.larder.objectstore;

import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Predicate;

/**
 * Immutable objects by key. Each call is one attempt; a failure that may pass has the reason {@link
 * Reason#STORE_UNAVAILABLE}. {@code toString} names the store for messages.
 */
public interface ObjectStore extends AutoCloseable {
  int MAX_PROBE_BYTES = 4096;

  /** What a listing tells of an object. */
  record Listed(String key, long lengthBytes, Instant modified) {}

  /** Reads a whole object, which must fit, and returns its length. */
  int get(String key, MemorySegment into);

  /** Fills the buffer with the object's bytes from the offset on. */
  void getRange(String key, long offset, MemorySegment into);

  /** Returns once the object is durable. The content is borrowed. */
  void put(String key, MemorySegment content);

  /** Succeeds also if there is no such object. */
  void delete(String key);

  /** Visits the objects beneath a directory, in any order, until the visitor returns false. */
  void list(String directory, Predicate<Listed> visitor);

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

  /** The start of an object, with a short deadline, for checks that must not hold up a start. */
  Optional<byte[]> probe(String key);

  @Override
  void close();
}
