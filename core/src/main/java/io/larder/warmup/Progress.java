package io.larder.warmup;

/**
 * How far a warm-up is. Bytes are those of files, holes included.
 *
 * @param bytesDone bytes fetched so far; at the end, those that the check found in the cache
 * @param reason why it failed, in a word, as in {@code NotCached}; else empty
 * @param message why it failed, in a sentence; else empty
 */
public record Progress(
    Phase phase, long files, long bytesTotal, long bytesDone, String reason, String message) {
  /** The steps, in order. */
  public enum Phase {
    PLANNING,
    WARMING,
    VERIFYING,
    COMPLETE,
    FAILED
  }

  public boolean isOver() {
    return phase == Phase.COMPLETE || phase == Phase.FAILED;
  }

  /** Rounded down, so that 100 means all of it. */
  public int percent() {
    return bytesTotal == 0
        ? (phase == Phase.COMPLETE ? 100 : 0)
        : (int) Math.min(100, bytesDone * 100.0 / bytesTotal);
  }
}
