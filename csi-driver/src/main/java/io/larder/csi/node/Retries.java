package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.csi.mountpod.RetrySchedule;
import java.time.Duration;
import java.util.function.BooleanSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Repeats work in the background that must succeed in the end, with growing pauses. */
final class Retries {
  private static final Logger LOG = LoggerFactory.getLogger(Retries.class);

  private static final Duration FIRST_PAUSE = Duration.ofSeconds(2);
  private static final Duration MAX_PAUSE = Duration.ofMinutes(2);

  private Retries() {}

  /** Runs the work until it does not throw. */
  static void untilDone(Environment env, MountDirectory mount, Runnable work) {
    untilTrue(
        env,
        mount,
        () -> {
          work.run();
          return true;
        });
  }

  static void untilTrue(Environment env, MountDirectory mount, BooleanSupplier work) {
    var attempts = new RetrySchedule(env, FIRST_PAUSE, MAX_PAUSE);
    while (true) {
      try {
        if (work.getAsBoolean()) {
          return;
        }
      } catch (RuntimeException e) {
        LOG.warn("cannot manage the mount {}: {}", mount.name(), LarderException.describe(e));
      }
      env.sleep(attempts.postpone());
    }
  }
}
