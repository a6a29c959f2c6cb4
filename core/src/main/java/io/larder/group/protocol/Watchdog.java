package io.larder.group.protocol;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.time.Duration;
import java.util.Collections;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * Gives blocking channels the timeouts that they lack. It counts its own ticks and not the clock,
 * so that a pause of this whole process is never blamed on a peer.
 */
public final class Watchdog implements AutoCloseable {
  public static final Duration TICK = Duration.ofMillis(50);

  /** Neither method may wait. */
  public interface Watched {
    void tick();

    void cut();
  }

  /** In the order of their arrival, so the oldest late read is hedged first. */
  private final Set<Watched> watched = Collections.synchronizedSet(new LinkedHashSet<>());

  private final Periodic timer;

  public Watchdog(Environment env) {
    timer = env.every("group-watchdog", TICK, () -> List.copyOf(watched).forEach(Watched::tick));
  }

  public void watch(Watched one) {
    watched.add(one);
  }

  public void forget(Watched one) {
    watched.remove(one);
  }

  @Override
  public void close() {
    timer.close();
    List.copyOf(watched).forEach(Watched::cut);
  }
}
