package io.larder.group.rebalance;

import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.group.client.PeerClient;
import io.larder.group.protocol.PeerResponse;
import java.time.Duration;
import java.util.List;
import java.util.function.LongConsumer;

/** Takes blocks from this member's disk to others. */
final class BlockSender {
  private static final RetryPolicy WHILE_BUSY =
      RetryPolicy.ofRetries(5).withPauses(Duration.ofMillis(150), Duration.ofMillis(500));

  /** What came of a delivery, the worst last. */
  enum Result {
    /** All have it now, or it is no longer here. */
    DELIVERED,
    /** Somebody has no room for it. */
    DECLINED,
    /** It is worth trying again. */
    FAILED
  }

  private final Environment env;
  private final BlockExchange blocks;

  BlockSender(Environment env, BlockExchange blocks) {
    this.env = env;
    this.blocks = blocks;
  }

  /** {@code sent} hears of the bytes of each copy that crossed the network. */
  Result deliver(BlockId id, List<Pin> pins, List<PeerClient> to, LongConsumer sent) {
    Result worst = Result.DELIVERED;
    for (PeerClient peer : to) {
      Result result = peer.isInUse() ? deliver(id, pins, peer, sent) : Result.FAILED;
      worst = result.compareTo(worst) > 0 ? result : worst;
    }
    return worst;
  }

  private Result deliver(BlockId id, List<Pin> pins, PeerClient peer, LongConsumer sent) {
    BlockKey key = blocks.keyOf(id);
    PeerResponse answer;
    try (OpenBlock block = key == null ? null : blocks.hold(key)) {
      if (key == null || block == null) {
        return blocks.isIndexed(id) ? Result.FAILED : Result.DELIVERED; // Its disk may be stalling.
      }
      Backoff backoff = WHILE_BUSY.begin(env);
      do {
        answer = peer.offer(key, block, pins);
      } while (answer.status() == PeerResponse.BUSY && backoff.pause());
    }
    if (answer.status() == PeerResponse.FETCHED || answer.status() == PeerResponse.DECLINED) {
      sent.accept(key.lengthBytes());
    } else if (answer.status() == PeerResponse.DAMAGED) {
      blocks.verify(key);
    }
    if (answer.isDone()) {
      return Result.DELIVERED;
    }
    return answer.status() == PeerResponse.DECLINED ? Result.DECLINED : Result.FAILED;
  }
}
