package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Semaphore;
import org.junit.jupiter.api.Test;

/** Tests which threads wait for requests, and when a spare one is woken. */
class SpareWorkersTest {
  private final SpareWorkers workers = new SpareWorkers(2);
  private final List<String> events = new ArrayList<>();

  /** The signal records its use and never blocks, so one thread can play all the workers. */
  private void beginWait(String worker) {
    workers.beginWait(
        new Semaphore(0) {
          @Override
          public void acquireUninterruptibly() {
            events.add(worker + " is spare");
          }

          @Override
          public void release() {
            events.add(worker + " is woken");
          }
        });
  }

  @Test
  void theLatestSpareIsWokenWhenNoOtherThreadIsLeftWaiting() {
    List.of("a", "b", "c", "d").forEach(this::beginWait);
    workers.endWait();
    assertThat(events).containsExactly("c is spare", "d is spare");
    workers.endWait();
    workers.endWait();
    assertThat(events).containsExactly("c is spare", "d is spare", "d is woken", "c is woken");
  }

  @Test
  void threadsWaitAgainAfterAllWereBusy() {
    List.of("a", "b", "c").forEach(this::beginWait);
    for (int request = 0; request < 3; request++) {
      workers.endWait();
    }
    events.clear();
    List.of("a", "b", "c").forEach(this::beginWait);
    assertThat(events).containsExactly("c is spare");
  }
}
