package io.larder.testkit;

import java.time.Duration;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;

/** Waits that a busy machine cannot make fail. Only a test that does fail takes their time. */
public final class Await {
  static final Duration LIMIT = Duration.ofSeconds(90);

  private Await() {}

  public static ConditionFactory await() {
    return Awaitility.await().atMost(LIMIT);
  }
}
