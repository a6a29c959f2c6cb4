package io.larder.buffer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Environment;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class BufferPoolTest {
  private static final int MIB = 1 << 20;

  @Test
  void readAheadGivesWayBeforeCallersDo() {
    try (var pool = new BufferPool(Environment.SYSTEM, 4 * MIB);
        Buffer _ = pool.acquire(3 * MIB, Duration.ZERO)) {
      assertThat(pool.tryAcquire(MIB, 0.75)).isNull();
      try (Buffer last = pool.acquire(MIB, Duration.ZERO)) {
        assertThat(last.bytes().byteSize()).isEqualTo(MIB);
        assertThatThrownBy(() -> pool.acquire(1, Duration.ofMillis(20)))
            .hasMessageContaining("buffer-size");
      }
    }
  }

  @Test
  void aWaiterGetsTheRoomOfABufferOfAnotherSize() {
    try (var pool = new BufferPool(Environment.SYSTEM, 4 * MIB)) {
      Buffer small = pool.acquire(MIB, Duration.ZERO);
      var waiter =
          CompletableFuture.supplyAsync(() -> pool.acquire(4 * MIB, Duration.ofSeconds(30)));
      small.close();
      waiter.join().close();
      assertThat(pool.usedBytes()).isZero();
      assertThatThrownBy(small::bytes).isInstanceOf(IllegalStateException.class);
    }
  }
}
