package io.larder.operator.warmup;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.base.metrics.Metrics;
import io.larder.cache.Pin;
import io.larder.config.Options;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.group.GroupClient;
import io.larder.group.GroupWarmupTarget;
import io.larder.group.membership.Registry;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import java.time.Duration;
import java.time.Instant;

/**
 * Tells a group's members the new deadline of a WarmupJob's pin. That waits for a tenant's Redis
 * and for each member, so it happens in the background.
 */
final class GroupPins {
  private static final Duration REPEAT_INTERVAL = Duration.ofMinutes(1);

  private record Moved() {}

  private final OperatorContext operator;
  private final ProbeEventSource<Moved, WarmupJob> moves;

  GroupPins(OperatorContext operator) {
    this.operator = operator;
    moves = new ProbeEventSource<>(operator, Moved.class, REPEAT_INTERVAL, _ -> false);
  }

  EventSource<?, WarmupJob> eventSource() {
    return moves;
  }

  /**
   * Returns whether the members have the deadline, or throws why they do not. The reconciler is
   * woken when the answer changes.
   */
  boolean move(KubernetesClient client, WarmupJob warmup, FileSystem fileSystem, Instant until) {
    return moves.latest(warmup, until, _ -> send(client, warmup, fileSystem, until)).isPresent();
  }

  /**
   * Gives up the current move, and returns false while it could still reach a member. No run may
   * start until then, because the move could undo the pin that the run sets.
   */
  boolean stop(WarmupJob warmup) {
    return moves.stopProbing(warmup);
  }

  /** Releases the pin on the caller's thread, for a WarmupJob that no longer exists. */
  void releaseNow(KubernetesClient client, WarmupJob warmup, FileSystem fileSystem) {
    var _ = send(client, warmup, fileSystem, Instant.EPOCH);
  }

  private Moved send(
      KubernetesClient client, WarmupJob warmup, FileSystem fileSystem, Instant until) {
    Registry registry = operator.backends().of(client, fileSystem).registry(warmup.groupName());
    try (var members = new GroupClient(operator.env(), registry, "", Options.NONE, new Metrics())) {
      new GroupWarmupTarget(operator.env(), members, null)
          .movePin(Pin.named(warmup.getMetadata().getUid(), until));
    }
    return new Moved();
  }
}
