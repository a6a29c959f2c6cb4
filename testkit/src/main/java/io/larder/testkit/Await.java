package io.larder.testkit;

import java.time.Duration;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;

/**
 * Awaitility with a timeout long enough for a busy machine. Only a failing test waits that long.
 */
public final class Await {
  static final Duration LIMIT = Duration.ofSeconds(90);

  private Await() {}

  public static ConditionFactory await() {
    return Awaitility.await().atMost(LIMIT);
  }
}
