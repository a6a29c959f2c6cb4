package io.larder.group.rebalance;

import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockId;
import io.larder.group.GroupClient;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipTracker;
import io.larder.group.membership.Placement;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Semaphore;

/** Copies each block that this member has downloaded to the block's other owners. */
public final class Replicator implements AutoCloseable {
  private static final int THREADS = 4;

  /** Only ids wait. The bytes come from the disk. */
  private static final int MAX_QUEUED = 50_000;

  /** The pause doubles, so a copy is tried for about a minute. */
  private static final Duration FIRST_RETRY = Duration.ofSeconds(1);

  private static final int RETRIES = 6;

  private final Environment env;
  private final Semaphore retrySlots = new Semaphore(MAX_QUEUED);
  private final MembershipTracker view;
  private final String selfId;
  private final BlockSender courier;
  private final BoundedExecutor senders;
  private final Counter sentBytes;
  private final Counter missed;
  private volatile boolean isClosed;

  public Replicator(Environment env, GroupClient client, BlockExchange blocks, Metrics metrics) {
    this.env = env;
    this.senders = new BoundedExecutor(env, "group-replicate", THREADS, MAX_QUEUED);
    this.view = client.view;
    this.selfId = client.selfId();
    this.courier = new BlockSender(env, blocks);
    this.sentBytes = metrics.counter(Metric.GROUP_REPLICATED_BYTES);
    this.missed = metrics.counter(Metric.GROUP_UNREPLICATED_BLOCKS);
  }

  public void downloaded(BlockId block) {
    if (view.now().ring().replicas() > 1) {
      queue(block, 0);
    }
  }

  private void queue(BlockId block, int failures) {
    if (!senders.offer(() -> copy(block, failures))) {
      missed.increment();
    }
  }

  private void copy(BlockId block, int failures) {
    MembershipTracker.Snapshot group = view.now();
    List<MemberState> owners = group.ring().owners(block);
    if (Placement.includes(owners, selfId)) {
      List<PeerClient> others =
          owners.stream().filter(seat -> !seat.id().equals(selfId)).map(group::peer).toList();
      BlockSender.Result result =
          courier.deliver(block, List.of(), others, bytes -> sentBytes.increment((double) bytes));
      if (result == BlockSender.Result.FAILED
          && failures < RETRIES
          && !isClosed
          && retrySlots.tryAcquire()) {
        var _ =
            env.after(
                FIRST_RETRY.multipliedBy(1L << failures),
                () -> {
                  retrySlots.release();
                  queue(block, failures + 1);
                });
      } else if (result != BlockSender.Result.DELIVERED) {
        missed.increment();
      }
    }
  }

  @Override
  public void close() {
    isClosed = true;
    senders.close();
  }
}
