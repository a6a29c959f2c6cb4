package io.larder.coordination.redis;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.meta.redis.ScriptVolume;
import io.larder.warmup.WarmupQueue;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import redis.clients.jedis.Protocol.Command;

/** Tests the script of the warm-up queue on a real Redis. */
class RedisWarmupQueueTest {
  private static final String POSITIONS = "larder:v1:group:gpu:warmups";
  private static final String LEASES = "larder:v1:group:gpu:warmup-leases";

  @AutoClose private final ScriptVolume volume = new ScriptVolume(0);
  private final WarmupQueue queue = new RedisWarmupQueue(volume.redis, "gpu");

  /** Joins the queue, and extends the lease so that it cannot expire if the machine pauses. */
  private boolean join(String id, int priority) {
    boolean isFirst = queue.joinOrRenew(id, priority);
    volume.redis.call(Command.ZINCRBY, LEASES, 3600, id);
    return isFirst;
  }

  @Test
  void theHighestPriorityGoesFirstAndThenTheEarliest() {
    assertThat(join("early", 0)).isTrue();
    volume.redis.call(Command.ZINCRBY, POSITIONS, -600, "early");
    assertThat(join("a later one", 0)).isFalse();
    assertThat(join("urgent", 1)).isTrue();
    assertThat(join("early", 0)).isFalse();
    assertThat(new RedisWarmupQueue(volume.redis, "other").joinOrRenew("early", 0)).isTrue();

    queue.leave("urgent");

    assertThat(join("a later one", 0)).isFalse();
    assertThat(join("early", 0)).isTrue();
  }

  @Test
  void aPositionExpiresWithItsLease() {
    join("dead", 1);
    volume.redis.call(Command.ZADD, LEASES, volume.redis.time().getEpochSecond(), "dead");

    assertThat(join("next", 0)).isTrue();

    queue.leave("next");
    assertThat(volume.keys()).doesNotContainKeys(POSITIONS, LEASES);
  }

  @Test
  void aDatabaseWithNoVolumeGetsNoKey() {
    volume.redis.call(Command.DEL, RedisKeys.SETTINGS);
    volume.assertWritesNothing(() -> assertThat(queue.joinOrRenew("any", 0)).isTrue());
  }
}
