package io.larder.operator.cachegroup;

import io.larder.base.LarderException;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.Registry;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Starts and cancels drains in the background, so that a Redis that hangs holds no reconciler. A
 * request is dropped if it fails or if the group's last one is still running. The next probe then
 * shows that it is still needed.
 */
final class Drains {
  private static final Logger LOG = LoggerFactory.getLogger(Drains.class);

  private final Executor executor;
  private final Set<String> busyUids = ConcurrentHashMap.newKeySet();

  Drains(Executor executor) {
    this.executor = executor;
  }

  void request(CacheGroup group, Registry registry, List<String> start, List<String> cancel) {
    String uid = group.getMetadata().getUid();
    if ((start.isEmpty() && cancel.isEmpty()) || !busyUids.add(uid)) {
      return;
    }
    executor.execute(
        () -> {
          try {
            cancel.forEach(registry::cancelDrain);
            start.forEach(registry::drain);
          } catch (LarderException e) {
            LOG.warn(
                "cannot change the drains of the group {}: {}", registry.group(), e.getMessage());
          } finally {
            busyUids.remove(uid);
          }
        });
  }
}
