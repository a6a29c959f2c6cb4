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
import io.larder.group.protocol.PeerResponse.Status;
import java.time.Duration;
import java.util.List;
import java.util.function.LongConsumer;

/** Sends blocks from this member's disk to other members. */
final class BlockSender {
  private static final RetryPolicy BUSY_RETRY_POLICY =
      RetryPolicy.ofRetries(5).withPauses(Duration.ofMillis(150), Duration.ofMillis(500));

  /** The outcome of sending a block, ordered from best to worst. */
  enum Result {
    /** Every recipient now has the block, or this member no longer has it. */
    DELIVERED,

    /** A recipient's cache did not admit the block. */
    DECLINED,
    /** The block could not be sent, and a later attempt may succeed. */
    FAILED
  }

  private final Environment env;
  private final BlockExchange blocks;

  BlockSender(Environment env, BlockExchange blocks) {
    this.env = env;
    this.blocks = blocks;
  }

  /**
   * Offers the block to each recipient, and returns the worst outcome.
   *
   * @param onBytesSent called with the block's length for each copy that crossed the network
   */
  Result deliver(
      BlockId id, List<Pin> pins, List<PeerClient> recipients, LongConsumer onBytesSent) {
    Result worst = Result.DELIVERED;
    for (PeerClient peer : recipients) {
      Result result = peer.isUsable() ? deliver(id, pins, peer, onBytesSent) : Result.FAILED;
      worst = result.compareTo(worst) > 0 ? result : worst;
    }
    return worst;
  }

  private Result deliver(BlockId id, List<Pin> pins, PeerClient peer, LongConsumer onBytesSent) {
    BlockKey key = blocks.keyOf(id);
    PeerResponse response;
    try (OpenBlock block = key == null ? null : blocks.openBlock(key)) {
      if (key == null || block == null) {
        // A block that is indexed but cannot be opened may be on a disk that is stalling.
        return blocks.isIndexed(id) ? Result.FAILED : Result.DELIVERED;
      }
      Backoff backoff = BUSY_RETRY_POLICY.begin(env);
      do {
        response = peer.offer(key, block, pins);
      } while (response.status() == Status.BUSY && backoff.pause());
    }
    if (response.status() == Status.FETCHED || response.status() == Status.DECLINED) {
      onBytesSent.accept(key.lengthBytes());
    } else if (response.status() == Status.CHECKSUM_MISMATCH) {
      blocks.verify(key);
    }
    if (response.isSuccess()) {
      return Result.DELIVERED;
    }
    return response.status() == Status.DECLINED ? Result.DECLINED : Result.FAILED;
  }
}
