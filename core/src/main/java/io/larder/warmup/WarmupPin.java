package io.larder.warmup;

import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import org.jspecify.annotations.Nullable;

/**
 * A warm-up's pin. While the warm-up runs, the deadline keeps ahead of it, so that what came first
 * is still there at the end.
 */
final class WarmupPin {
  private static final Duration AHEAD = Duration.ofMinutes(30);

  private final WarmupSpec.Hold hold;
  private final WarmupTarget stock;
  private final InstantSource clock;
  private @Nullable Pin current;

  WarmupPin(WarmupSpec.Hold hold, WarmupTarget stock, InstantSource clock) {
    this.hold = hold;
    this.stock = stock;
    this.clock = clock;
  }

  synchronized Pin pin() {
    if (hold.untilMillis() > 0) {
      return last();
    } else if (current == null
        || current.until().isBefore(clock.instant().plus(AHEAD.dividedBy(2)))) {
      current =
          new Pin(
              hold.name(),
              Instant.ofEpochMilli(clock.millis() + Math.max(hold.millis(), AHEAD.toMillis())));
    }
    return current;
  }

  private Pin last() {
    return new Pin(
        hold.name(),
        Instant.ofEpochMilli(
            hold.untilMillis() > 0 ? hold.untilMillis() : clock.millis() + hold.millis()));
  }

  /** Whether it only ends an earlier pin. */
  boolean isRelease() {
    return hold.untilMillis() == 0 && hold.millis() == 0;
  }

  /** The pin's own time begins now. */
  void settle() {
    stock.movePin(isRelease() ? new Pin(hold.name(), Instant.EPOCH) : last());
  }
}
