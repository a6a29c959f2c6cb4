package io.larder.operator.filesystem;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs one kind of background work, such as cleanups, for one volume at a time. Writable mounts and
 * cache servers do the same work, but a cluster may have none.
 */
final class VolumeTurns {
  /** Work that takes longer, as on a bucket that hangs, lets that of another volume start. */
  private static final Duration TURN = Duration.ofSeconds(30);

  private static final Logger LOG = LoggerFactory.getLogger(VolumeTurns.class);

  private final Environment env;
  private final String name;

  /** When each of the running turns began, by its volume's UUID. */
  private final Map<String, Long> startNanos = new HashMap<>();

  VolumeTurns(Environment env, String name) {
    this.env = env;
    this.name = name;
  }

  /** A volume that is refused asks again with its next probe. */
  synchronized void request(String uuid, Runnable work) {
    long now = env.nanoTime();
    if (!startNanos.containsKey(uuid)
        && startNanos.values().stream().allMatch(start -> now - start >= TURN.toNanos())) {
      env.start(name, () -> run(uuid, work));
      startNanos.put(uuid, now);
    }
  }

  private void run(String uuid, Runnable work) {
    try {
      work.run();
    } catch (LarderException e) {
      LOG.warn("{}: {}", name, e.getMessage());
    } finally {
      synchronized (this) {
        startNanos.remove(uuid);
      }
    }
  }
}
