package io.larder.backend.bucket.listing;

import java.util.function.UnaryOperator;

/** Keeps each directory's {@link Stamp} where the mount's next server finds it. */
public interface DirectoryStamps {
  /**
   * A directory's time, and what it held at that time.
   *
   * @param digest see {@link DirectoryTimes}; 0 if the directory was never listed
   */
  record Stamp(long changedMillis, long digest) {}

  /** Returns a directory's stamp. One that had none gets the present time. */
  Stamp get(String directory);

  /** Changes a directory's stamp atomically. */
  void update(String directory, UnaryOperator<Stamp> change);

  /** Returns whether the mount shows a file at this key because it is being written. */
  boolean isPending(String key);
}
