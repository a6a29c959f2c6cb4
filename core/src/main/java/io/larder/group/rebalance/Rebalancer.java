package io.larder.group.rebalance;

import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.concurrent.RateLimiter;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockId;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.group.client.GroupSnapshot;
import io.larder.group.client.MembershipTracker;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Placement;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Moves blocks to their new owners after the membership has changed.
 *
 * <p>The old owner pushes the blocks, because only it knows what it has cached. It deletes its copy
 * only after the new owners have stored theirs. A pass over the blocks keeps no record of its
 * progress. If it is interrupted, nothing is lost, because the next pass finds the blocks that are
 * left.
 */
public final class Rebalancer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Rebalancer.class);

  /**
   * The wait before a pass. It lets clients learn of the change, and lets members that start
   * together all join first.
   */
  private static final Duration SETTLE_DELAY = Duration.ofSeconds(5);

  private static final Duration MAX_RETRY_PAUSE = Duration.ofMinutes(5);

  /** How long to wait for an unreadable disk before giving up on its blocks. */
  private static final Duration DISK_TIMEOUT = Duration.ofMinutes(2);

  private static final int THREADS = 4;

  private final Environment env;
  private final MembershipTracker tracker;
  private final String selfId;
  private final BlockExchange blocks;
  private final BlockSender sender;
  private final boolean isDedicated;
  private final RateLimiter rateLimiter;
  private final Counter movedBytes;
  private final BoundedExecutor senders;
  private final Periodic timer;

  /** The placement for which the last complete pass was made, or null before the first. */
  private volatile @Nullable Placement completedPlacement;

  private volatile boolean wasDraining;
  private volatile @Nullable Pass currentPass;
  private Duration pause = SETTLE_DELAY;
  private long lastReadableNanos;

  /**
   * Starts watching for changes of membership.
   *
   * @param isDedicated whether this is a cache server with no reader of its own, so that all its
   *     blocks belong to the group
   */
  public Rebalancer(
      Environment env,
      MembershipTracker tracker,
      BlockExchange blocks,
      boolean isDedicated,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.senders = new BoundedExecutor(env, "group-rebalance-send", THREADS, 2 * THREADS);
    this.lastReadableNanos = env.nanoTime();
    this.tracker = tracker;
    this.selfId = tracker.selfId();
    this.blocks = blocks;
    this.sender = new BlockSender(env, blocks);
    this.isDedicated = isDedicated;
    this.rateLimiter = new RateLimiter(env, () -> options.get(GroupSettings.MIGRATION_LIMIT));
    this.movedBytes = metrics.counter(Metric.GROUP_MIGRATED_BYTES);
    metrics.gauge(
        Metric.GROUP_MIGRATION_LEFT_BYTES,
        () ->
            Optional.ofNullable(progress())
                .map(MemberReport.RebalanceProgress::leftBytes)
                .orElse(0L));
    Placement initialPlacement = tracker.snapshot().placement();
    this.timer =
        env.everyUntilInterrupted(
            "group-rebalance", Duration.ofMillis(500), () -> rebalanceIfNeeded(initialPlacement));
  }

  /** Returns the progress of rebalancing, or null if there is nothing to do. */
  public MemberReport.@Nullable RebalanceProgress progress() {
    if (tracker.snapshot().placement().equals(completedPlacement)) {
      return null;
    }
    Pass running = currentPass;
    return running == null ? new MemberReport.RebalanceProgress(0, 0, null) : running.progress();
  }

  public boolean isDrained() {
    return progress() == null && wasDraining;
  }

  private void rebalanceIfNeeded(Placement initialPlacement) {
    if (isWaitingForDisk() || progress() == null || !blocks.hasScanned()) {
      return;
    }
    env.sleep(pause);
    GroupSnapshot group = tracker.snapshot();
    MemberState self = group.view().members().get(selfId);
    if (self == null || self.isDown()) {
      return; // This member's next heartbeat registers it again.
    }
    var next = new Pass(Objects.requireNonNullElse(completedPlacement, initialPlacement));
    if (!isWaitingForDisk() && next.run() && !isWaitingForDisk()) {
      wasDraining = self.isDraining();
      completedPlacement = group.placement();
      currentPass = null;
      pause = SETTLE_DELAY;
    } else {
      pause =
          Collections.min(
              List.of(pause.multipliedBy(2), self.isDraining() ? SETTLE_DELAY : MAX_RETRY_PAUSE));
    }
  }

  private boolean isWaitingForDisk() {
    if (!blocks.hasUnreadable()) {
      lastReadableNanos = env.nanoTime();
      return false;
    }
    return env.nanoTime() - lastReadableNanos < DISK_TIMEOUT.toNanos();
  }

  /**
   * One scan of all cached blocks. Each block is sent according to the placement at that moment, so
   * the pass makes progress even if the membership keeps changing.
   */
  private final class Pass {
    private final Placement previous;
    private final AtomicLong totalBytes = new AtomicLong();
    private final AtomicLong doneBytes = new AtomicLong();
    private final AtomicLong failedBytes = new AtomicLong();
    private volatile long startNanos;

    Pass(Placement previous) {
      this.previous = previous;
    }

    /** Returns true if the pass is complete, and false if some blocks must be retried. */
    boolean run() {
      blocks.forEach(
          block ->
              totalBytes.addAndGet(
                  recipientsOf(block, tracker.snapshot()).isEmpty() ? 0 : block.sizeBytes()));
      if (totalBytes.get() == 0) {
        return true;
      }
      startNanos = env.nanoTime();
      currentPass = this;
      LOG.info("moving {} to other members", Units.formatSize(totalBytes.get()));
      blocks.forEach(
          block -> {
            if (!recipientsOf(block, tracker.snapshot()).isEmpty()) {
              senders.put(() -> move(block));
            }
          });
      while (!senders.awaitIdle(SETTLE_DELAY)) {
        LOG.debug("waiting for the last blocks to be sent");
      }
      if (failedBytes.get() > 0) {
        LOG.warn(
            "{} could not be moved, and will be tried again", Units.formatSize(failedBytes.get()));
      } else {
        LOG.info("all blocks have been moved");
      }
      return failedBytes.get() == 0;
    }

    /** Returns the members that this member should send the block to. */
    private List<PeerClient> recipientsOf(BlockExchange.CachedBlock block, GroupSnapshot group) {
      List<MemberState> owners = group.placement().owners(block.id());
      Stream<MemberState> recipients;
      if (Placement.includes(owners, selfId)) {
        // This member remains an owner, so only owners that are new or have restarted need a copy.
        // A member that merely replaces one that is down, during its grace period, gets none.
        List<Member> previousOwners =
            previous.permanentOwners(block.id()).stream().map(MemberState::member).toList();
        recipients =
            group.placement().permanentOwners(block.id()).stream()
                .filter(state -> !state.isDown() && !previousOwners.contains(state.member()));
      } else {
        recipients = isDedicated || wasOwner(block.id()) ? owners.stream() : Stream.empty();
      }
      return recipients.filter(state -> !state.id().equals(selfId)).map(group::peerFor).toList();
    }

    /**
     * Whether this member owned the block before the change. A mount also caches blocks for its own
     * reads, and does not move those.
     */
    private boolean wasOwner(BlockId block) {
      return Placement.includes(
          previous.choose(block, state -> state.isActive() || state.id().equals(selfId)), selfId);
    }

    private void move(BlockExchange.CachedBlock block) {
      List<PeerClient> recipients = recipientsOf(block, tracker.snapshot());
      BlockSender.Result result =
          sender.deliver(
              block.id(),
              block.pins(),
              recipients,
              bytes -> {
                movedBytes.increment((double) bytes);
                rateLimiter.acquire(bytes);
              });
      (result == BlockSender.Result.FAILED ? failedBytes : doneBytes).addAndGet(block.sizeBytes());
      if (result == BlockSender.Result.DELIVERED && !recipients.isEmpty() && mayDrop(block.id())) {
        blocks.drop(block.id());
      }
    }

    /**
     * Whether to delete the local copy of a block that has been moved. A mount keeps its copies for
     * its own reads. A draining member keeps them too, so that it can serve them again if it
     * returns.
     */
    private boolean mayDrop(BlockId block) {
      GroupSnapshot group = tracker.snapshot();
      MemberState self = group.view().members().get(selfId);
      return isDedicated
          && self != null
          && self.isActive()
          && !Placement.includes(group.placement().owners(block), selfId);
    }

    MemberReport.RebalanceProgress progress() {
      long done = doneBytes.get();
      long left = Math.max(0, totalBytes.get() - done);
      double seconds = (double) (env.nanoTime() - startNanos) / 1e9;
      return new MemberReport.RebalanceProgress(
          totalBytes.get(),
          left,
          done == 0
              ? null
              : Long.valueOf((long) Math.ceil(seconds * (double) left / (double) done)));
    }
  }

  @Override
  public void close() {
    timer.close();
    senders.close();
  }
}
