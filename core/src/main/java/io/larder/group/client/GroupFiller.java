package io.larder.group.client;

import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.OpenBlock;
import io.larder.cache.Peers;
import io.larder.cache.Pin;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Placement;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Sends blocks that this process has written to their owners, in the background. This implements
 * the {@code fill-group-cache} option.
 *
 * <p>A queued block occupies a buffer from the pool that writers use too. So that writes are not
 * slowed down, queued blocks take at most an eighth of the pool, and a block that does not fit is
 * skipped and counted.
 */
public final class GroupFiller implements AutoCloseable {
  private static final int THREADS = 4;
  private static final int MAX_QUEUED = 1024;
  private static final Duration CLOSE_TIMEOUT = Duration.ofSeconds(2);

  private final MembershipTracker tracker;
  private final ClientCounters counters;
  private final BoundedExecutor senders;
  private final AtomicLong queuedBytes = new AtomicLong();

  public GroupFiller(Environment env, MembershipTracker tracker) {
    this.tracker = tracker;
    this.counters = tracker.counters();
    this.senders = new BoundedExecutor(env, "group-fill", THREADS, MAX_QUEUED);
  }

  /**
   * Queues a copy of the block for its other owners, without blocking. Returns whether this process
   * is an owner too.
   */
  public boolean fill(BlockKey key, MemorySegment block, List<Pin> pins, Peers.LocalCache local) {
    GroupSnapshot group = tracker.snapshot();
    List<MemberState> owners = group.placement().owners(key.id());
    List<PeerClient> otherOwners = group.peersAmong(owners);
    if (!otherOwners.isEmpty() && !tryEnqueue(key, block, pins, otherOwners, local)) {
      counters.skippedFillBytes().increment(key.lengthBytes());
    }
    return Placement.includes(owners, tracker.selfId());
  }

  private boolean tryEnqueue(
      BlockKey key,
      MemorySegment block,
      List<Pin> pins,
      List<PeerClient> owners,
      Peers.LocalCache local) {
    long limitBytes = Math.max(local.bufferBytes() / 8, key.lengthBytes());
    Buffer copy =
        queuedBytes.addAndGet(key.lengthBytes()) <= limitBytes
            ? local.tryAcquireBuffer(key.lengthBytes())
            : null;
    if (copy != null) {
      copy.bytes().copyFrom(block);
      if (senders.offer(() -> send(key, copy, pins, owners))) {
        return true;
      }
      copy.close();
    }
    queuedBytes.addAndGet(-key.lengthBytes());
    return false;
  }

  private void send(BlockKey key, Buffer copy, List<Pin> pins, List<PeerClient> owners) {
    try (copy) {
      OpenBlock block = OpenBlock.borrowing(key, copy.bytes());
      long accepted =
          owners.stream()
              .filter(owner -> owner.isUsable() && owner.offer(key, block, pins).isSuccess())
              .count();
      (accepted > 0 ? counters.sentFillBytes() : counters.skippedFillBytes())
          .increment(key.lengthBytes());
    } finally {
      queuedBytes.addAndGet(-key.lengthBytes());
    }
  }

  /** Waits briefly for the queued blocks to be sent, and then stops. */
  @Override
  public void close() {
    senders.awaitIdle(CLOSE_TIMEOUT);
    senders.close();
  }
}
