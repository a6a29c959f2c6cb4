package io.larder.group.protocol;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.time.Duration;
import java.util.Collections;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * A timer that enforces timeouts on blocking channels, which have none of their own.
 *
 * <p>Timeouts are counted in this timer's ticks, not by the clock. If the whole process pauses, for
 * example for garbage collection, the ticks pause too, so a peer is never blamed for the delay.
 */
public final class Watchdog implements AutoCloseable {
  public static final Duration TICK = Duration.ofMillis(50);

  /** A connection or call that has a timeout. Neither method may block. */
  public interface Task {
    /** Called once for each {@link #TICK}. */
    void tick();

    /** Aborts the task. The watchdog calls this when it is closed. */
    void cancel();
  }

  /** Kept in the order of registration, so that the oldest late read is hedged first. */
  private final Set<Task> tasks = Collections.synchronizedSet(new LinkedHashSet<>());

  private final Periodic timer;

  public Watchdog(Environment env) {
    timer = env.every("group-watchdog", TICK, () -> List.copyOf(tasks).forEach(Task::tick));
  }

  public void register(Task task) {
    tasks.add(task);
  }

  public void unregister(Task task) {
    tasks.remove(task);
  }

  @Override
  public void close() {
    timer.close();
    List.copyOf(tasks).forEach(Task::cancel);
  }
}
