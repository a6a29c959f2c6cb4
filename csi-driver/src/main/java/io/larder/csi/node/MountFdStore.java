package io.larder.csi.node;

import io.larder.config.Options;
import io.larder.handover.CheckResult;
import io.larder.handover.FdStore;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import io.larder.handover.claims.ClaimProvider;
import io.larder.os.Descriptor;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;

/**
 * The part of an {@link FdStore} that the node plugin uses for one mount. Tests replace it with one
 * that has no socket.
 */
public interface MountFdStore extends AutoCloseable {
  /**
   * What an FD store needs from the code that manages the mount.
   *
   * @param assignment called again for each server, so that each gets the current credentials
   * @param onChange runs when the {@link #status} may have changed, and must not block
   */
  record Owner(Options options, Supplier<MountAssignment> assignment, Runnable onChange) {}

  MountStatus status();

  /** Orders the server to exit at once, and to leave its state for the next server. */
  void dismiss(MountStatus.Server server);

  /** Sends the servers the provider's claims, now and whenever they change. */
  void announceClaims(ClaimProvider provider);

  /** Has the server find out whether the mount is stale. Cancel the result to stop waiting. */
  CompletableFuture<CheckResult> check(MountStatus.Server server);

  /** Sends the servers the credentials in this assignment. */
  void renewCredentials(MountAssignment current);

  /**
   * Whether an adopted mount, whose descriptors are still awaited, has answered no call for its
   * {@code restart-timeout}. Its server is then frozen, and not merely unable to reach this plugin.
   */
  boolean isStalled();

  /** Returns the validated resident copy of a sealed mount's image. The caller must close it. */
  Optional<Descriptor> openImage();

  @Override
  void close();
}
