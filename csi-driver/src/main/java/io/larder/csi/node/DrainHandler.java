package io.larder.csi.node;

import io.larder.config.Settings;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.mountpod.MountSpec;
import io.larder.handover.MountStatus;
import java.util.Objects;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Decides what one mount does while its node is drained, by an administrator or an autoscaler. */
final class DrainHandler {
  private final NodeContext context;
  private final Supplier<MountSpec> spec;
  private boolean wasLeaving;
  private @Nullable Long evictedServerId;

  DrainHandler(NodeContext context, Supplier<MountSpec> spec) {
    this.context = context;
    this.spec = spec;
  }

  /** Whether the serving pod is being evicted from a node that is being drained. */
  boolean isDraining(MountStatus status) {
    if (status.responsiveServer().filter(server -> server.report().isLeaving()).isEmpty()) {
      wasLeaving = false;
      return false;
    }
    // The node may have been cordoned only a moment before the eviction.
    MountPods.Drain drain = wasLeaving ? context.drain().recent() : context.drain().read();
    wasLeaving = true;
    return drain != MountPods.Drain.NONE;
  }

  /**
   * Evicts the serving pod if an autoscaler is waiting for blocks that {@code upload-delay} holds
   * back. The autoscaler does not evict it, and only an evicted server ignores the delay.
   */
  void hastenUploads(MountStatus status, BooleanSupplier hasStagedBlocks) {
    MountStatus.Server server = status.responsiveServer().orElse(null);
    if (spec.get().stagesBlocks()
        && spec.get().mountOptions().get(Settings.UPLOAD_DELAY).isPositive()
        && server != null
        && !server.report().isLeaving()
        && !Objects.equals(evictedServerId, server.id())
        && hasStagedBlocks.getAsBoolean()
        && context.drain().recent() == MountPods.Drain.BY_AUTOSCALER) {
      context.pods().evict(server.report().host());
      evictedServerId = server.id();
    }
  }
}
