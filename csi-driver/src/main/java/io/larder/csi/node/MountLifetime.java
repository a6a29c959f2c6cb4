package io.larder.csi.node;

import io.grpc.Context;
import io.grpc.Status;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Staleness;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountPodReconciler;
import io.larder.handover.MountStatus;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiConsumer;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Decides when one mount ends, and lets publishes wait for its server. Both happen under one lock,
 * so that a mount never ends between a publish finding it served and binding it.
 */
final class MountLifetime {
  /** How long a publish waits for a server. The kubelet gives up on a call after two minutes. */
  private static final Duration SERVER_TIMEOUT = Duration.ofSeconds(45);

  private static final Duration SERVER_POLL = Duration.ofMillis(50);

  /**
   * How long an unused mount is kept, so that a pod's replacement or the kubelet's next attempt can
   * reuse it.
   */
  private static final Duration LINGER = Duration.ofSeconds(20);

  private static final Duration LINGER_DURING_DRAIN = Duration.ofSeconds(2);

  private final Environment env;
  private final Mounter mounter;
  private final MountDirectory directory;
  private final MountFdStore fdStore;
  private final MountPodReconciler reconciler;
  private final BiConsumer<MountEventKind, String> events;
  private final AtomicInteger waitingPublishes = new AtomicInteger();

  /** When the mount was last in use or asked for. The linger time counts from then. */
  private long lastNeededNanos;

  private int bindsInProgress;

  /** Why the server of an unused mount failed to start. Publishes that are waiting fail with it. */
  private @Nullable String startFailure;

  private volatile boolean ended;

  MountLifetime(
      NodeContext context,
      MountDirectory directory,
      MountFdStore fdStore,
      MountPodReconciler reconciler,
      BiConsumer<MountEventKind, String> events) {
    this.env = context.env();
    this.mounter = context.mounter();
    this.directory = directory;
    this.fdStore = fdStore;
    this.reconciler = reconciler;
    this.events = events;
    this.lastNeededNanos = env.nanoTime();
  }

  boolean hasEnded() {
    return ended;
  }

  /** Whether a pod has the mount, or is waiting for it. */
  boolean isInUse() {
    return waitingPublishes.get() > 0 || isBound();
  }

  private boolean isBound() {
    return directory.isBound(mounter.table());
  }

  /**
   * Waits until a server is serving, and returns false if the mount ends first. On success it keeps
   * the mount alive until the caller calls {@link #endBind}.
   */
  boolean beginBind() {
    waitingPublishes.incrementAndGet();
    try {
      return awaitServer();
    } finally {
      waitingPublishes.decrementAndGet();
    }
  }

  synchronized void endBind() {
    bindsInProgress--;
  }

  private boolean awaitServer() {
    long deadline = env.nanoTime() + SERVER_TIMEOUT.toNanos();
    while (true) {
      synchronized (this) {
        lastNeededNanos = env.nanoTime();
        MountStatus status = fdStore.status();
        Optional<MountStatus.Server> serving = status.responsiveServer();
        if (startFailure != null) {
          throw Status.FAILED_PRECONDITION.withDescription(startFailure).asRuntimeException();
        } else if (ended) {
          return false;
        } else if (serving.isPresent()
            && status.descriptorState() == MountStatus.DescriptorState.HELD) {
          String readOnlyBecause = serving.get().report().detail();
          if (!readOnlyBecause.isEmpty()) {
            // A claim that expects to write is refused now, instead of failing later when its
            // job saves a checkpoint.
            throw Status.FAILED_PRECONDITION
                .withDescription(readOnlyBecause + "; claim it as ReadOnlyMany")
                .asRuntimeException();
          }
          bindsInProgress++;
          return true;
        } else if (lastNeededNanos - deadline > 0 || Context.current().isCancelled()) {
          throw Status.UNAVAILABLE
              .withDescription("the node's mount has no server yet" + whyUnserved(status))
              .asRuntimeException();
        }
      }
      env.sleep(SERVER_POLL);
    }
  }

  /**
   * The cause in its own words. It names no mount pod, because those of an unused mount are deleted
   * long before anyone reads the event.
   */
  String whyUnserved(MountStatus status) {
    return status
        .failure()
        .or(status::degradedReason)
        .or(reconciler::podProblem)
        .or(reconciler::podState)
        .map(why -> "; " + why)
        .orElse("");
  }

  /**
   * Marks the mount as ended if it is unused, is dead, or has had no server for too long, and
   * returns whether it did.
   */
  synchronized boolean endIfDue(
      MountStatus status, boolean isDraining, BooleanSupplier hasStagedBlocks) {
    boolean isBound = isBound();
    boolean isNeeded = isBound || bindsInProgress > 0 || hasStagedBlocks.getAsBoolean();
    if (isNeeded) {
      lastNeededNanos = env.nanoTime();
    }
    String loss =
        switch (status.descriptorState()) {
          case LOST -> "its server and the node plugin ended together";
          case UNMOUNTED -> "its connection was aborted on the node";
          case AWAITED, HELD -> {
            String restored = Staleness.OF_RESTORED_VOLUME.message();
            if (status.failure().filter(why -> why.startsWith(restored)).isPresent()) {
              yield restored; // No server can ever take it over.
            }
            yield isBound && status.isOverdue()
                ? "no server has started in time" + whyUnserved(status)
                : null;
          }
        };
    if (loss != null) {
      events.accept(
          MountEventKind.MOUNT_LOST,
          "has ended, and its pods get errors until they are made anew: " + loss);
    } else if (!isNeeded && status.serving().isEmpty()) {
      // Ending the mount lets the kubelet's next attempt start from scratch, after its back-off.
      startFailure = status.failure().or(reconciler::refusal).orElse(null);
    }
    ended =
        loss != null
            || startFailure != null
            || env.nanoTime() - lastNeededNanos
                > (isDraining ? LINGER_DURING_DRAIN : LINGER).toNanos();
    return ended;
  }
}
