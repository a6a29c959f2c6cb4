package io.larder.store;

import java.lang.foreign.MemorySegment;
import java.util.Optional;

/**
 * Immutable objects by key. Each call is one attempt; a failure that may pass has the reason {@link
 * Reason#STORE_UNAVAILABLE}. {@code toString} names the store for messages.
 */
public interface ObjectStore extends AutoCloseable {
  /** Reads a whole object, which must fit, and returns its length. */
  int get(String key, MemorySegment into);

  /** Fills the buffer with the object's bytes from the offset on. */
  void getRange(String key, long offset, MemorySegment into);

  void put(String key, byte[] content);

  /** Succeeds also if there is no such object. */
  void delete(String key);

  boolean hasObjectsUnder(String directory);

  void createBucket();

  /** A small object as text, with a short deadline, for checks that must not hold up a start. */
  Optional<String> probe(String key);

  @Override
  void close();
}
