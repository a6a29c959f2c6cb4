package io.larder.os.buffer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class BufferPoolTest {
  private static final int MIB = 1 << 20;

  @Test
  void readAheadGivesWayBeforeCallersDo() {
    Simulator.run(
        1,
        simulator -> {
          try (var pool = new BufferPool(simulator.test(), 4 * MIB);
              Buffer _ = pool.acquire(3 * MIB, Duration.ZERO)) {
            assertThat(pool.tryAcquire(MIB, 0.75)).isNull();
            try (Buffer last = pool.acquire(MIB, Duration.ZERO)) {
              assertThat(last.bytes().byteSize()).isEqualTo(MIB);
              assertThatThrownBy(() -> pool.acquire(1, Duration.ofMinutes(1)))
                  .hasMessageContaining("buffer-size");
              assertThat(simulator.elapsed()).isEqualTo(Duration.ofMinutes(1));
            }
          }
        });
  }

  @Test
  void aWaiterGetsTheRoomOfABufferOfAnotherSize() {
    Simulator.run(
        1,
        simulator -> {
          try (var pool = new BufferPool(simulator.test(), 4 * MIB)) {
            Buffer small = pool.acquire(MIB, Duration.ZERO);
            var waiter =
                CompletableFuture.supplyAsync(
                    () -> pool.acquire(4 * MIB, Duration.ofSeconds(30)),
                    task -> simulator.test().start("waiter", task));
            simulator.advance(Duration.ofSeconds(1));
            assertThat(waiter).isNotDone();
            small.close();
            waiter.join().close();
            assertThat(simulator.elapsed()).isEqualTo(Duration.ofSeconds(1));
            assertThat(pool.usedBytes()).isZero();
            assertThatThrownBy(small::bytes).isInstanceOf(IllegalStateException.class);
          }
        });
  }
}
