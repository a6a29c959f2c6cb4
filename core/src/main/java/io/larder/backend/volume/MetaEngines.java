package io.larder.backend.volume;

import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.redis.RedisEngine;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.retry.OutageTracker;
import io.larder.config.Access;
import java.util.function.Supplier;

/**
 * Opens the {@link MetaEngine} that a metadata URL names. This is the only class of the volume that
 * knows the implementations, so a new engine's URL scheme is added here.
 */
public final class MetaEngines {
  private MetaEngines() {}

  /**
   * Opens an engine whose calls fail fast. The caller closes it.
   *
   * @param access supplies the current credentials, which may be rotated while the engine is open
   * @param outage is notified when calls begin to fail, and when they succeed again
   */
  static MetaEngine open(Environment env, Supplier<Access> access, OutageTracker outage) {
    return RedisEngine.open(env, access, outage);
  }

  /**
   * Opens an engine for a short task on a database that may hold no volume yet. The caller closes
   * it.
   */
  public static MetaEngine open(Access access) {
    return open(Environment.SYSTEM, () -> access, new BackendHealth(Environment.SYSTEM).metadata());
  }

  /** Fails if the metadata URL is malformed. It makes no connection. */
  public static void checkUrl(Access access) {
    RedisEngine.checkUrl(access);
  }
}
