package io.larder.backend.memory;

import java.util.function.Supplier;

/**
 * The simulated network between a client and a {@link MemoryVolume}. It may delay, repeat or fail a
 * call.
 */
public interface Network {
  /** A network without faults. It makes one call at a time, so real threads may use it. */
  Network PERFECT =
      new Network() {
        @Override
        public synchronized <T> T send(Kind kind, long inode, Supplier<T> call) {
          return call.get();
        }
      };

  enum Kind {
    QUERY,
    CHANGE,
    COMMIT,
    UPLOAD,
    DOWNLOAD
  }

  /**
   * Delivers a call. {@code inode} is the file that an upload, a commit or a query for attributes
   * concerns, and otherwise 0.
   */
  <T> T send(Kind kind, long inode, Supplier<T> call);
}
