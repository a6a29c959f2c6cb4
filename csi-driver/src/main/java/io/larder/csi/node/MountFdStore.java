package io.larder.csi.node;

import io.larder.config.Options;
import io.larder.handover.FdStore;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import java.util.function.Supplier;

/** The node plugin's hold on one mount and its link to the mount's servers. See {@link FdStore}. */
public interface MountFdStore extends AutoCloseable {
  /**
   * What a keeper needs from the code that runs the mount.
   *
   * @param assignment asked anew for each server, so that each gets the current credentials
   * @param whenChanged runs when the {@link #status} may be different, and must not wait
   */
  record Owner(Options options, Supplier<MountAssignment> assignment, Runnable whenChanged) {}

  MountStatus status();

  /** Has the server exit at once, leaving all as it is for the next. */
  void dismiss(MountStatus.Server server);

  /** Sends the servers the current credentials. */
  void renew();

  @Override
  void close();
}
