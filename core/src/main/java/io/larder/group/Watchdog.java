package io.larder.group;

import io.larder.base.Threads;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Gives blocking channels the timeouts that they lack. It counts its own ticks and not the clock,
 * so that a pause of this whole process is never blamed on a peer.
 */
final class Watchdog implements AutoCloseable {
  static final Duration TICK = Duration.ofMillis(100);

  private final Set<Link> links = ConcurrentHashMap.newKeySet();
  private final Threads.Periodic timer =
      Threads.every("group-watchdog", TICK, () -> links.forEach(Link::tick));

  void watch(Link link) {
    links.add(link);
  }

  void forget(Link link) {
    links.remove(link);
  }

  /** Cuts every link. */
  @Override
  public void close() {
    timer.close();
    links.forEach(Link::close);
  }
}
