package io.larder.backend.volume.meta;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import java.time.Instant;
import java.util.NavigableMap;
import org.jspecify.annotations.Nullable;

/**
 * Detects that the metadata has rolled back, and keeps ids and cache keys unique when it has. After
 * a rollback the database may hand out a slice id again, so a block's cache key also holds a name
 * from here. No key is then ever given to different bytes.
 *
 * <p>A rollback happens in two ways. Loading a dump may lower the counters. Dumps omit Larder's own
 * records, so the volume gets a new <em>generation</em>, and all slices get new names.
 *
 * <p>A restart or a failover may return to an older state that has those records. So at each
 * heartbeat clients store the server's replication id and a <em>mark</em>: the highest id handed
 * out so far. A client that finds another replication id begins a new <em>incarnation</em>. Slice
 * ids above the mark get a new name, all older blocks stay cached, and the counters skip past any
 * ids that may have been lost.
 */
public interface Incarnations {
  /**
   * Returns a bound on the slice ids that have been handed out by this time: 2^20 for each second
   * since 2020.
   */
  static long sliceIdsUsedBy(Instant time) {
    return Math.max(
            0, Duration.between(Instant.parse("2020-01-01T00:00:00Z"), time).toSeconds() + 2)
        << 20;
  }

  /**
   * Returns a bound on the inode numbers that a volume hands out in this time and one more minute.
   */
  static long inodesUsedIn(Duration time) {
    return (Math.max(0, time.toSeconds()) + 60) << 15;
  }

  /** Identifies the current incarnation as it is stored. A part that is not stored yet is empty. */
  record Id(String generation, String name, String replicationId) {}

  /**
   * The names that slices have in one incarnation.
   *
   * @param replicationId that of the server from which the names were read
   * @param byMark for each mark, the name of the slice ids above it
   */
  record SliceNames(Id id, String replicationId, NavigableMap<Long, String> byMark) {
    public String of(long sliceId) {
      return requireNonNull(byMark.lowerEntry(sliceId)).getValue();
    }
  }

  /**
   * Returns the names for slices that were read in the incarnation {@code seen}. Returns null if
   * that incarnation has ended; the caller must then read the slices again.
   */
  @Nullable SliceNames namesFor(Id seen);

  /**
   * Returns the names that were last read. It calls the database only if the server has changed.
   */
  SliceNames known();

  /**
   * Begins a new incarnation if the server has changed, and otherwise raises the mark. Fails with
   * {@code WRONG_VOLUME} if the database now holds another volume.
   */
  SliceNames check();

  /**
   * Reserves {@code count} consecutive inode numbers, slice ids or session ids that no client has
   * had in any incarnation, and returns the first.
   */
  long reserve(VolumeCounter counter, int count);
}
