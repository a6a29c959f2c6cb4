package io.larder.backend.volume.meta;

import java.time.Duration;
import java.util.List;
import java.util.function.Consumer;

/** One subscription to the changes of inodes, whichever client makes them. */
public interface ChangeFeed extends AutoCloseable {
  /**
   * Reports the inodes that have changed since the last call. Returns false if some may have gone
   * unreported, as when the server is silent for the timeout; the feed is then of no more use.
   */
  boolean poll(Duration timeout, Consumer<List<Long>> reports);

  @Override
  void close();
}
