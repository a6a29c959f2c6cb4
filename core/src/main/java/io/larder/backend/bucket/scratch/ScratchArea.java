package io.larder.backend.bucket.scratch;

import io.larder.os.FileRegion;
import java.io.IOException;
import java.util.Set;

/** A place for scratch files, which outlives the server. */
interface ScratchArea {
  /**
   * The storage of one scratch file.
   *
   * @param location the name by which a successor opens it
   * @param delete frees the storage, after which the region must not be used
   */
  record Storage(String location, FileRegion region, Runnable delete) {}

  /** Creates storage that has no content. */
  Storage create(String name) throws IOException;

  Storage open(String location) throws IOException;

  /** Returns how many more bytes fit, given that this mount's files have this many here. */
  long freeBytes(long usedBytes);

  /** Deletes the files that an earlier server left, and that this one has not opened. */
  void deleteAllBut(Set<String> locations);
}
