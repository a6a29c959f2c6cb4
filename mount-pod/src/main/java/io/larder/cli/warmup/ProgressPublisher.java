package io.larder.cli.warmup;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.warmup.WarmupProgress;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Posts the progress of a WarmupJob's pod in Redis, where the operator reads it. */
record ProgressPublisher(Backend backend, String progressId) {
  private static final Logger LOG = LoggerFactory.getLogger(ProgressPublisher.class);

  /** A failure is only logged, because the operator learns the result from the pod's exit code. */
  void publish(WarmupProgress progress) {
    try {
      backend.progressStore(progressId).publish(progress);
    } catch (LarderException e) {
      LOG.warn("cannot report progress: {}", e.getMessage());
    }
  }
}
