package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.VolumeSettings;

/**
 * Fills an empty database with the records of a dump. The database holds no volume until {@link
 * #finish} has succeeded. Any call fails if the database may have lost earlier writes.
 */
public interface MetaLoader {
  /** Queues a write. Writes are sent in batches. */
  void add(RecordWrite write);

  /** Sends the queued writes, so that a {@link MetaReader} sees them. */
  void flush();

  /** Sends the queued writes and then stores the settings, which makes the database a volume. */
  void finish(VolumeSettings settings);

  /**
   * Deletes what was written, unless the database has become a volume, so that a load can be
   * retried.
   */
  void abort();
}
