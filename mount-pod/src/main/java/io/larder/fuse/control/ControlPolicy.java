package io.larder.fuse.control;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.warmup.WarmupSpec;

/**
 * What {@code .control} lets a caller do. With {@code restrict-control}, a caller can do to the
 * caches only what it could do by reading, since those caches also hold other people's data.
 *
 * <p>The policy is the mount's and not the caller's, because a server in a pod cannot tell whose
 * process a request comes from.
 */
record ControlPolicy(boolean isRestricted, boolean hasGroup) {
  static ControlPolicy of(Options options) {
    return new ControlPolicy(
        options.get(Settings.RESTRICT_CONTROL), !options.get(GroupSettings.NAME).isEmpty());
  }

  void checkWarmup(WarmupSpec order) {
    if (order.action() == WarmupSpec.Action.EVICT) {
      refuse("evict data");
    } else if (order.hold() != null) {
      refuse("pin or unpin data; use a WarmupJob");
    } else if (order.action() != WarmupSpec.Action.CHECK && hasGroup && !order.isLocal()) {
      refuse("warm its cache group; use a WarmupJob, or --local");
    }
  }

  void checkInspection() {
    refuse("ask where files are stored");
  }

  private void refuse(String action) {
    if (isRestricted) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "this mount has the option restrict-control, so its users may not " + action);
    }
  }
}
