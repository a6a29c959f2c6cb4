package io.larder.group.rebalance;

import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockId;
import io.larder.group.client.GroupSnapshot;
import io.larder.group.client.MembershipTracker;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Placement;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Semaphore;

/** Copies each block that this member has downloaded to the block's other owners. */
public final class Replicator implements AutoCloseable {
  private static final int THREADS = 4;

  /**
   * The queue can be long because it holds only ids. The data is read from disk when it is sent.
   */
  private static final int MAX_QUEUED = 50_000;

  /** The delay doubles with each retry, so a block is retried for about a minute in all. */
  private static final Duration FIRST_RETRY_DELAY = Duration.ofSeconds(1);

  private static final int MAX_RETRIES = 6;

  private final Environment env;
  private final Semaphore retryPermits = new Semaphore(MAX_QUEUED);
  private final MembershipTracker tracker;
  private final String selfId;
  private final BlockSender sender;
  private final BoundedExecutor senders;
  private final Counter sentBytes;
  private final Counter unreplicatedBlocks;
  private volatile boolean isClosed;

  public Replicator(
      Environment env, MembershipTracker tracker, BlockExchange blocks, Metrics metrics) {
    this.env = env;
    this.senders = new BoundedExecutor(env, "group-replicate", THREADS, MAX_QUEUED);
    this.tracker = tracker;
    this.selfId = tracker.selfId();
    this.sender = new BlockSender(env, blocks);
    this.sentBytes = metrics.counter(Metric.GROUP_REPLICATED_BYTES);
    this.unreplicatedBlocks = metrics.counter(Metric.GROUP_UNREPLICATED_BLOCKS);
  }

  public void onDownloaded(BlockId block) {
    if (tracker.snapshot().placement().replicas() > 1) {
      enqueue(block, 0);
    }
  }

  private void enqueue(BlockId block, int failures) {
    if (!senders.offer(() -> replicate(block, failures))) {
      unreplicatedBlocks.increment();
    }
  }

  private void replicate(BlockId block, int failures) {
    GroupSnapshot group = tracker.snapshot();
    List<MemberState> owners = group.placement().owners(block);
    if (Placement.includes(owners, selfId)) {
      List<PeerClient> others = group.peersAmong(owners);
      BlockSender.Result result =
          sender.deliver(block, List.of(), others, bytes -> sentBytes.increment((double) bytes));
      if (result == BlockSender.Result.FAILED
          && failures < MAX_RETRIES
          && !isClosed
          && retryPermits.tryAcquire()) {
        var _ =
            env.after(
                FIRST_RETRY_DELAY.multipliedBy(1L << failures),
                () -> {
                  retryPermits.release();
                  enqueue(block, failures + 1);
                });
      } else if (result != BlockSender.Result.DELIVERED) {
        unreplicatedBlocks.increment();
      }
    }
  }

  @Override
  public void close() {
    isClosed = true;
    senders.close();
  }
}
