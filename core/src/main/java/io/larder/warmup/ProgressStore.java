package io.larder.warmup;

import java.util.Optional;

/** Where one warm-up publishes its progress for another process, such as the operator, to read. */
public interface ProgressStore {
  /**
   * Replaces the stored progress. The final report is retried through a short outage, because it is
   * the one that stays. Earlier reports fail fast, since the next one follows soon.
   */
  void publish(WarmupProgress progress);

  /** Returns the latest progress, or nothing if none was published or it has expired. */
  Optional<WarmupProgress> read();
}
