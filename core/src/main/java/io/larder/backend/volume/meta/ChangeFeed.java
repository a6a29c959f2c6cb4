package io.larder.backend.volume.meta;

import java.time.Duration;
import java.util.List;
import java.util.function.Consumer;

/** A subscription to the changes that any client makes to inodes. */
public interface ChangeFeed extends AutoCloseable {
  /**
   * Reports the inodes that have changed since the last call. If it returns false or throws, for
   * example because the server did not answer within the timeout, changes may have been missed, and
   * the caller must subscribe again.
   */
  boolean poll(Duration timeout, Consumer<List<Long>> reports);

  @Override
  void close();
}
