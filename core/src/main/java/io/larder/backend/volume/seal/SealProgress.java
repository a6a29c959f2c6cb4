package io.larder.backend.volume.seal;

import java.util.concurrent.atomic.AtomicLong;

/** How far a seal has come. Any thread may read it while the seal runs. */
public final class SealProgress {
  /** The steps of a seal, in order. */
  public enum Phase {
    LISTING,
    WRITING,
    CHECKING
  }

  final AtomicLong entries = new AtomicLong();
  final AtomicLong doneBytes = new AtomicLong();
  final AtomicLong uploadedBytes = new AtomicLong();
  final AtomicLong sharedBytes = new AtomicLong();
  final AtomicLong resumedBytes = new AtomicLong();
  volatile Phase phase = Phase.LISTING;
  volatile long totalBytes;

  public Phase phase() {
    return phase;
  }

  /** The files, directories and links that have been listed. */
  public long entries() {
    return entries.get();
  }

  /** The image's length, once it is known. */
  public long totalBytes() {
    return totalBytes;
  }

  public long doneBytes() {
    return doneBytes.get();
  }

  public long uploadedBytes() {
    return uploadedBytes.get();
  }

  /** The bytes that stay in the slices of the source or the base. */
  public long sharedBytes() {
    return sharedBytes.get();
  }

  /** The bytes that an earlier attempt had written. */
  public long resumedBytes() {
    return resumedBytes.get();
  }
}
