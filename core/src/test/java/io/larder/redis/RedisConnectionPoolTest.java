package io.larder.redis;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.simulation.ManualEnvironment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import redis.clients.jedis.exceptions.JedisException;

/** Tests which connections are lent, and when they are closed. A number stands for a connection. */
class RedisConnectionPoolTest {
  private final ManualEnvironment env = new ManualEnvironment();
  private final List<Integer> closed = new ArrayList<>();
  private final RedisConnectionPool<Integer> pool =
      new RedisConnectionPool<>(env, 2, Duration.ZERO, this::open, closed::add);
  private int opened;
  private boolean isReachable = true;

  private int open() {
    if (!isReachable) {
      throw new IllegalStateException("unreachable");
    }
    return ++opened;
  }

  @Test
  void theNewestConnectionIsLentAndOneThatStaysIdleIsClosed() {
    List.of(pool.borrow(), pool.borrow()).forEach(pool::giveBack);
    for (int step = 0; step < 3; step++) {
      env.advance(RedisConnectionPool.IDLE_TIMEOUT.dividedBy(2));
      assertThat(pool.borrow()).isEqualTo(2);
      pool.giveBack(2);
    }
    assertThat(closed).containsExactly(1);
  }

  @Test
  void noMoreThanTheLimitAreLentUntilOneIsDiscarded() {
    pool.borrow();
    pool.borrow();
    assertThatThrownBy(pool::borrow).isInstanceOf(JedisException.class);
    pool.discard(1);
    assertThat(pool.borrow()).isEqualTo(3);
    assertThat(closed).containsExactly(1);
  }

  @Test
  void aFailureToConnectUsesUpNoLoan() {
    isReachable = false;
    for (int attempt = 0; attempt < 3; attempt++) {
      assertThatThrownBy(pool::borrow)
          .isInstanceOf(JedisException.class)
          .hasRootCauseMessage("unreachable");
    }
    isReachable = true;
    assertThat(pool.borrow()).isEqualTo(1);
  }

  @Test
  void aClosedPoolClosesEachConnectionOnceItIsIdle() {
    pool.borrow();
    pool.giveBack(pool.borrow());
    pool.close();
    assertThat(closed).containsExactly(2);
    pool.giveBack(1);
    assertThat(closed).containsExactly(2, 1);
    assertThatThrownBy(pool::borrow).isInstanceOf(JedisException.class);
  }
}
