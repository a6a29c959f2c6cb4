package io.larder.vfs.inode;

import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.Arrays;
import java.util.stream.Stream;

/**
 * The last result that the back end returned for each inode and each name, and when it arrived.
 * {@link MonotonicReads} uses this to detect a result that may be older than one already shown.
 * Keys share a fixed number of cells, and a collision only costs one more fetch.
 */
final class RecentReads {
  private static final int CELLS = 1 << 14;
  private static final int STRIPES = 256;

  /** When a request was sent and when its result arrived. The back end read it in between. */
  record Span(long askedNanos, long answeredNanos) {}

  private final long originNanos;
  private final long[] values = new long[CELLS];
  private final long[] answeredAt = new long[CELLS];

  /** Every look-up and every listed entry passes through here, so the lock is striped by cell. */
  private final Object[] stripes = Stream.generate(Object::new).limit(STRIPES).toArray();

  RecentReads(Environment env) {
    this.originNanos = env.nanoTime() - 1;
  }

  /** Records attributes. Returns false if different ones may have been read after them. */
  boolean offer(Attributes attributes, Span span) {
    return offer(attributes.inode(), attributes.version(), span);
  }

  /**
   * Records the inode of a name, which is 0 if the name does not exist. Returns false if a
   * different inode may have been read after it.
   */
  boolean offer(long directory, Name name, long inode, Span span) {
    long key = Hashing.mix(directory, Arrays.hashCode(name.bytes()));
    return offer(key, Hashing.mix(key, inode), span);
  }

  private boolean offer(long key, long value, Span span) {
    int cell = (int) key & (CELLS - 1);
    long answered = span.answeredNanos() - originNanos;
    synchronized (stripes[cell & (STRIPES - 1)]) {
      // Results with the same arrival time came together, like the entries of one listing page.
      boolean mayBeStale =
          values[cell] != value
              && answeredAt[cell] > span.askedNanos() - originNanos
              && answeredAt[cell] != answered;
      // When two overlapping reads disagree, either may be the newer one. Store a value that
      // matches neither, so that only a read that starts later is accepted.
      values[cell] = mayBeStale ? 0 : value;
      answeredAt[cell] = Math.max(answeredAt[cell], answered);
      return !mayBeStale;
    }
  }
}
