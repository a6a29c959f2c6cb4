package io.larder.warmup;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.meta.redis.ScriptVolume;
import io.larder.backend.volume.meta.redis.Superblock;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import redis.clients.jedis.Protocol.Command;

class WarmupQueueTest {
  private static final String PLACES = "larder:v1:group:gpu:warmups";
  private static final String LEASES = "larder:v1:group:gpu:warmup-leases";

  @AutoClose private final ScriptVolume volume = new ScriptVolume(0);
  private final WarmupQueue queue = new WarmupQueue(volume.redis, "gpu");

  /** Takes a place, and extends its lease so that no pause of the machine can end it. */
  private boolean join(String id, int priority) {
    boolean isFirst = queue.isFirst(id, priority);
    volume.redis.call(Command.ZINCRBY, LEASES, 3600, id);
    return isFirst;
  }

  @Test
  void theHighestPriorityGoesFirstAndThenTheEarliest() {
    assertThat(join("early", 0)).isTrue();
    volume.redis.call(Command.ZINCRBY, PLACES, -600, "early");
    assertThat(join("a later one", 0)).isFalse();
    assertThat(join("urgent", 1)).isTrue();
    assertThat(join("early", 0)).isFalse();
    assertThat(new WarmupQueue(volume.redis, "other").isFirst("early", 0)).isTrue();

    queue.leave("urgent");

    assertThat(join("a later one", 0)).isFalse();
    assertThat(join("early", 0)).isTrue();
  }

  @Test
  void aPlaceLapsesWithItsLease() {
    join("dead", 1);
    volume.redis.call(Command.ZADD, LEASES, volume.redis.time().getEpochSecond(), "dead");

    assertThat(join("next", 0)).isTrue();

    queue.leave("next");
    assertThat(volume.keys()).doesNotContainKeys(PLACES, LEASES);
  }

  @Test
  void aDatabaseWithNoVolumeGetsNoKey() {
    volume.redis.call(Command.DEL, Superblock.SETTINGS_KEY);
    volume.assertWritesNothing(() -> assertThat(queue.isFirst("any", 0)).isTrue());
  }
}
