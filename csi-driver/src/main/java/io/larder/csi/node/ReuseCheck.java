package io.larder.csi.node;

import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Staleness;
import io.larder.config.SealedSettings;
import io.larder.csi.mountpod.MountSpec;
import io.larder.handover.CheckResult;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Decides, for each new pod, whether it may get a running mount. The server asks Redis at that
 * moment, so there is no time after a restore in which a stale mount is still handed out. A mount
 * that has failed the check once serves only the pods that it already has.
 */
final class ReuseCheck {
  private static final Logger LOG = LoggerFactory.getLogger(ReuseCheck.class);
  private static final Duration TIMEOUT = Duration.ofSeconds(20);

  private final Environment env;
  private final String mountName;
  private final MountFdStore fdStore;
  private final MountAccess access;

  private volatile Optional<String> refusal = Optional.empty();

  ReuseCheck(Environment env, String mountName, MountFdStore fdStore, MountAccess access) {
    this.env = env;
    this.mountName = mountName;
    this.fdStore = fdStore;
    this.access = access;
  }

  /** Why the mount is known to be unfit for new pods. It asks nobody. */
  Optional<String> refusal() {
    return refusal.or(() -> fdStore.status().staleness().map(Staleness::message));
  }

  /**
   * Returns whether a new pod may have the mount. If not, it is {@linkplain #refusal refused}, or
   * has just lost its server. Throws if an outage leaves the question open.
   */
  boolean passes(MountSpec spec) {
    MountStatus.Server server = fdStore.status().responsiveServer().orElse(null);
    if (server == null) {
      return false;
    }
    access.source().refresh();
    MountAssignment.Revision running = server.report().revision();
    if (running != null
        && access
            .revisionOf(spec)
            .filter(next -> !next.addresses().equals(running.addresses()))
            .isPresent()) {
      return refuse("the FileSystem's Secret has another address now");
    }
    CheckResult result = ask(server);
    return switch (result.verdict()) {
      case CURRENT -> true;
      case UNANSWERED -> false;
      case UNREACHABLE -> {
        // An image never changes, and can be read from the caches in an outage.
        if (!SealedSettings.isSealed(spec.mountOptions())) {
          throw Status.UNAVAILABLE
              .withDescription(
                  "the node's mount of this FileSystem cannot be checked: " + result.detail())
              .asRuntimeException();
        }
        yield true;
      }
      case STALE, UNKNOWN -> refuse(result.detail());
    };
  }

  private CheckResult ask(MountStatus.Server server) {
    CompletableFuture<CheckResult> result = fdStore.check(server);
    try {
      return env.await(result, TIMEOUT)
          ? result.join()
          : new CheckResult(
              CheckResult.Verdict.UNREACHABLE,
              fdStore
                  .status()
                  .degradedReason()
                  .orElse("Redis or the mount's server does not answer"));
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    } finally {
      result.cancel(false);
    }
  }

  private boolean refuse(String why) {
    LOG.info("the mount {} gets no new pods, as {}", mountName, why);
    refusal = Optional.of(why);
    return false;
  }
}
