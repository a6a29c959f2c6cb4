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
import io.larder.group.GroupClient;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipTracker;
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
 * After a change of members, hands blocks to those who now own them. Each member pushes its own, as
 * only it knows what it has. A pass that is cut short loses nothing: the next one finds what is
 * left.
 */
public final class Rebalancer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Rebalancer.class);

  /** Lets clients learn of the change, and members that start together arrive. */
  private static final Duration SETTLE = Duration.ofSeconds(5);

  private static final Duration MAX_RETRY_PAUSE = Duration.ofMinutes(5);

  /** After this, the blocks of a disk that cannot be read are given up. */
  private static final Duration DISK_TIMEOUT = Duration.ofMinutes(2);

  private static final int THREADS = 4;

  private final Environment env;
  private final MembershipTracker view;
  private final String selfId;
  private final BlockExchange blocks;
  private final BlockSender courier;
  private final boolean isDedicated;
  private final RateLimiter limit;
  private final Counter movedBytes;
  private final BoundedExecutor senders;
  private final Periodic timer;

  /** The ring that the last whole pass was for; null before the first. */
  private volatile @Nullable Placement finished;

  private volatile boolean wasDraining;
  private volatile @Nullable Pass pass;
  private Duration pause = SETTLE;
  private long readableNanos;

  /** A dedicated member has no reader of its own, so all its blocks are the group's. */
  public Rebalancer(
      Environment env,
      GroupClient client,
      BlockExchange blocks,
      boolean isDedicated,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.senders = new BoundedExecutor(env, "group-migrate", THREADS, 2 * THREADS);
    this.readableNanos = env.nanoTime();
    this.view = client.view;
    this.selfId = client.selfId();
    this.blocks = blocks;
    this.courier = new BlockSender(env, blocks);
    this.isDedicated = isDedicated;
    this.limit = new RateLimiter(env, () -> options.get(GroupSettings.MIGRATION_LIMIT));
    this.movedBytes = metrics.counter(Metric.GROUP_MIGRATED_BYTES);
    metrics.gauge(
        Metric.GROUP_MIGRATION_LEFT_BYTES,
        () -> Optional.ofNullable(progress()).map(MemberReport.Moving::leftBytes).orElse(0L));
    Placement atStart = view.now().ring();
    this.timer =
        env.everyUntilInterrupted(
            "group-migration", Duration.ofMillis(500), () -> catchUp(atStart));
  }

  /** Null if there is nothing to do. */
  public MemberReport.@Nullable Moving progress() {
    if (view.now().ring().equals(finished)) {
      return null;
    }
    Pass running = pass;
    return running == null ? new MemberReport.Moving(0, 0, null) : running.progress();
  }

  public boolean isDrained() {
    return progress() == null && wasDraining;
  }

  private void catchUp(Placement atStart) {
    if (waitsForDisk() || progress() == null || !blocks.isListed()) {
      return;
    }
    env.sleep(pause);
    MembershipTracker.Snapshot group = view.now();
    MemberState self = group.roster().seats().get(selfId);
    if (self == null || self.isAway()) {
      return; // Its next heartbeat puts that right.
    }
    var next = new Pass(Objects.requireNonNullElse(finished, atStart));
    if (!waitsForDisk() && next.run() && !waitsForDisk()) {
      wasDraining = self.isDraining();
      finished = group.ring();
      pass = null;
      pause = SETTLE;
    } else {
      pause =
          Collections.min(
              List.of(pause.multipliedBy(2), self.isDraining() ? SETTLE : MAX_RETRY_PAUSE));
    }
  }

  private boolean waitsForDisk() {
    if (!blocks.hasUnreadable()) {
      readableNanos = env.nanoTime();
      return false;
    }
    return env.nanoTime() - readableNanos < DISK_TIMEOUT.toNanos();
  }

  /**
   * One look at every block. Each goes by the ring of the moment, so constant change cannot starve
   * it.
   */
  private final class Pass {
    private final Placement before;
    private final AtomicLong totalBytes = new AtomicLong();
    private final AtomicLong doneBytes = new AtomicLong();
    private final AtomicLong failedBytes = new AtomicLong();
    private volatile long startNanos;

    Pass(Placement before) {
      this.before = before;
    }

    /** Returns whether nothing is left to try again. */
    boolean run() {
      blocks.forEach(
          block ->
              totalBytes.addAndGet(takersOf(block, view.now()).isEmpty() ? 0 : block.sizeBytes()));
      if (totalBytes.get() == 0) {
        return true;
      }
      startNanos = env.nanoTime();
      pass = this;
      LOG.info("handing over {} to other members", Units.formatSize(totalBytes.get()));
      blocks.forEach(
          block -> {
            if (!takersOf(block, view.now()).isEmpty()) {
              senders.put(() -> move(block));
            }
          });
      while (!senders.awaitIdle(SETTLE)) {
        LOG.debug("waiting for the last blocks to be taken");
      }
      if (failedBytes.get() > 0) {
        LOG.warn(
            "{} could not be handed over, and will be tried again",
            Units.formatSize(failedBytes.get()));
      } else {
        LOG.info("all is handed over");
      }
      return failedBytes.get() == 0;
    }

    private List<PeerClient> takersOf(
        BlockExchange.Cached block, MembershipTracker.Snapshot group) {
      List<MemberState> owners = group.ring().owners(block.id());
      Stream<MemberState> takers;
      if (Placement.includes(owners, selfId)) {
        // Replicas that are new, or have restarted. One that only stands in during a grace time
        // gets none.
        List<Member> known = before.homes(block.id()).stream().map(MemberState::member).toList();
        takers =
            group.ring().homes(block.id()).stream()
                .filter(seat -> !seat.isAway() && !known.contains(seat.member()));
      } else {
        takers = isDedicated || wasOwner(block.id()) ? owners.stream() : Stream.empty();
      }
      return takers.filter(seat -> !seat.id().equals(selfId)).map(group::peer).toList();
    }

    /** A mount also caches what it reads for itself, which is nobody else's business. */
    private boolean wasOwner(BlockId block) {
      return Placement.includes(
          before.choose(block, seat -> seat.isActing() || seat.id().equals(selfId)), selfId);
    }

    private void move(BlockExchange.Cached block) {
      List<PeerClient> takers = takersOf(block, view.now());
      BlockSender.Result result =
          courier.deliver(
              block.id(),
              block.pins(),
              takers,
              bytes -> {
                movedBytes.increment((double) bytes);
                limit.take(bytes);
              });
      (result == BlockSender.Result.FAILED ? failedBytes : doneBytes).addAndGet(block.sizeBytes());
      if (result == BlockSender.Result.DELIVERED && !takers.isEmpty() && mayDrop(block.id())) {
        blocks.drop(block.id());
      }
    }

    /** A draining member keeps its blocks, which serve again if it comes back. */
    private boolean mayDrop(BlockId block) {
      MembershipTracker.Snapshot group = view.now();
      MemberState self = group.roster().seats().get(selfId);
      return isDedicated
          && self != null
          && self.isActing()
          && !Placement.includes(group.ring().owners(block), selfId);
    }

    MemberReport.Moving progress() {
      long done = doneBytes.get();
      long left = Math.max(0, totalBytes.get() - done);
      double seconds = (double) (env.nanoTime() - startNanos) / 1e9;
      return new MemberReport.Moving(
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
