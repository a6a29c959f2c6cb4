package io.larder.group;

import io.larder.base.Environment;
import io.larder.base.Periodic;
import java.time.Duration;
import java.util.Collections;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * Gives blocking channels the timeouts that they lack. It counts its own ticks and not the clock,
 * so that a pause of this whole process is never blamed on a peer.
 */
final class Watchdog implements AutoCloseable {
  static final Duration TICK = Duration.ofMillis(50);

  /** Neither method may wait. */
  interface Watched {
    void tick();

    void cut();
  }

  /** In the order of their arrival, so the oldest late read is hedged first. */
  private final Set<Watched> watched = Collections.synchronizedSet(new LinkedHashSet<>());

  private final Periodic timer;

  Watchdog(Environment env) {
    timer = env.every("group-watchdog", TICK, () -> List.copyOf(watched).forEach(Watched::tick));
  }

  void watch(Watched one) {
    watched.add(one);
  }

  void forget(Watched one) {
    watched.remove(one);
  }

  @Override
  public void close() {
    timer.close();
    List.copyOf(watched).forEach(Watched::cut);
  }
}
