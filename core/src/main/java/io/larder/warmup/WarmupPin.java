package io.larder.warmup;

import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import org.jspecify.annotations.Nullable;

/**
 * The pin that keeps a warm-up's blocks cached. While the warm-up runs, the deadline is kept in the
 * future, so that the first blocks are still there when the last ones arrive.
 */
final class WarmupPin {
  private static final Duration MIN_EXTENSION = Duration.ofMinutes(30);

  private final WarmupSpec.PinRequest request;
  private final WarmupTarget target;
  private final InstantSource clock;
  private @Nullable Pin current;

  WarmupPin(WarmupSpec.PinRequest request, WarmupTarget target, InstantSource clock) {
    this.request = request;
    this.target = target;
    this.clock = clock;
  }

  /** Returns the pin for the next block, and extends its deadline if that is near. */
  synchronized Pin pin() {
    if (request.untilMillis() > 0) {
      return finalPin();
    } else if (current == null
        || current.until().isBefore(clock.instant().plus(MIN_EXTENSION.dividedBy(2)))) {
      current =
          new Pin(
              request.name(),
              Instant.ofEpochMilli(
                  clock.millis() + Math.max(request.millis(), MIN_EXTENSION.toMillis())));
    }
    return current;
  }

  private Pin finalPin() {
    return new Pin(
        request.name(),
        Instant.ofEpochMilli(
            request.untilMillis() > 0 ? request.untilMillis() : clock.millis() + request.millis()));
  }

  /** Returns whether the warm-up only releases an earlier pin. */
  boolean isRelease() {
    return request.untilMillis() == 0 && request.millis() == 0;
  }

  /** Moves the deadline to what the user asked for, counted from now. */
  void setFinalDeadline() {
    target.movePin(isRelease() ? new Pin(request.name(), Instant.EPOCH) : finalPin());
  }
}
