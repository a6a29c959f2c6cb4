package io.larder.coordination.redis;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.group.TestGroup;
import io.larder.group.membership.MembershipView;
import io.larder.group.membership.Registry;
import io.larder.group.membership.Registry.HeartbeatStatus;
import io.larder.group.membership.RegistryContract;
import io.larder.redis.RedisReply;
import io.larder.testkit.RedisServer;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import redis.clients.jedis.Protocol.Command;

/** Tests the registry's Lua scripts on a real Redis. */
class RedisRegistryTest extends RegistryContract {
  private static final String KEYS = "larder:v1:group:gpu:";

  private final TestGroup group = new TestGroup();
  private final Registry registry = group.registry;

  @AfterEach
  void closeAll() {
    group.close();
  }

  @Override
  protected Registry registry() {
    return registry;
  }

  @Override
  protected void elapse(Duration time) {
    for (String part : List.of("seen", "away", "complaints")) {
      for (RedisReply id : group.redis.call(Command.ZRANGE, KEYS + part, 0, -1).list()) {
        group.redis.call(Command.ZINCRBY, KEYS + part, -time.toMillis(), id.text());
      }
    }
  }

  @Override
  protected void reset(String volume) {
    RedisServer.call(group.url, "FLUSHDB");
    RedisServer.call(group.url, "SET", "setting", "{\"UUID\": \"" + volume + "\"}");
  }

  @Test
  void incrementalUpdatesMatchAFullRead() {
    var random = new Random(1);
    announce("first", HeartbeatStatus.NEW);
    MembershipView followed = MembershipView.EMPTY;
    for (int step = 0; step < 300; step++) {
      String id = "m" + random.nextInt(8);
      switch (random.nextInt(6)) {
        case 0, 1 -> announce(id, HeartbeatStatus.NEW);
        case 2 -> registry.leave(TestGroup.memberAt(id, 1), random.nextBoolean());
        case 3 -> registry.drain(id);
        case 4 -> registry.cancelDrain(id);
        default -> RedisServer.call(group.url, "XTRIM", KEYS + "changes", "MAXLEN", 1);
      }
      if (random.nextInt(3) == 0) {
        followed = registry.update(followed);
        assertThat(followed.members()).isEqualTo(memberStates());
      }
    }
  }

  @Test
  void aChangeThatRedisLostIsForgotten() {
    announce("a", HeartbeatStatus.NEW);
    announce("lost", HeartbeatStatus.NEW);
    MembershipView known = registry.update(MembershipView.EMPTY);
    RedisServer.call(group.url, "XDEL", KEYS + "changes", known.lastChange());
    RedisServer.call(group.url, "HDEL", KEYS + "members", "lost");
    announce("b", HeartbeatStatus.NEW);

    assertThat(registry.update(known).members()).containsOnlyKeys("a", "b");
  }

  @Test
  void aMemberWritesNothingToAnEmptiedDatabase() {
    RedisServer.call(group.url, "FLUSHDB");

    assertThatThrownBy(() -> group.member("one")).hasMessageContaining("holds no volume");
    assertThat(group.redis.isEmpty()).isTrue();
  }

  @Test
  void groupsAreListedOnceTheyHaveHadAMember() {
    assertThat(RedisRegistry.groups(group.redis)).isEmpty();
    announce("a", HeartbeatStatus.NEW);
    registry.leave(TestGroup.memberAt("a", 1), true);

    assertThat(RedisRegistry.groups(group.redis)).containsExactly("gpu");
  }
}
