package io.larder.group.rebalance;

import io.larder.base.concurrent.Environment;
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
  private static final int BUSY_RETRIES = 5;
  private static final Duration BUSY_PAUSE = Duration.ofMillis(100);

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
      answer = peer.offer(key, block, pins);
      for (int retry = 1; retry <= BUSY_RETRIES && answer.status() == PeerResponse.BUSY; retry++) {
        env.sleep(BUSY_PAUSE.multipliedBy(retry));
        answer = peer.offer(key, block, pins);
      }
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
