package io.larder.csi.node;

import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.mountpod.RetrySchedule;
import java.time.Duration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds out whether the node is being drained. All of its mounts share the reads of the Node. */
final class NodeDrain {
  private static final Logger LOG = LoggerFactory.getLogger(NodeDrain.class);

  private static final Duration CHECK_INTERVAL = Duration.ofSeconds(15);

  private final MountPods pods;
  private final RetrySchedule checks;
  private volatile MountPods.Drain known = MountPods.Drain.NONE;

  NodeDrain(Environment env, MountPods pods) {
    this.pods = pods;
    this.checks = new RetrySchedule(env, CHECK_INTERVAL, CHECK_INTERVAL);
  }

  /** Reads the Node now, and throws if that fails. */
  MountPods.Drain read() {
    MountPods.Drain current = pods.nodeDrain();
    synchronized (this) {
      known = current;
      checks.postpone();
    }
    return current;
  }

  /** The state of a few seconds ago, or the last known one if the API server fails. */
  MountPods.Drain recent() {
    synchronized (this) {
      if (!checks.isDue()) {
        return known;
      }
      checks.postpone();
    }
    try {
      return read();
    } catch (KubernetesClientException e) {
      LOG.warn("cannot read the Node: {}", LarderException.describe(e));
      return known;
    }
  }
}
