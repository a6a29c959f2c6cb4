package io.larder.vfs.recovery;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.os.Posix;
import io.larder.os.shm.SharedFile;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/** Tests the request ids that the write log assigns to commits. */
class WriteLogTest {
  @Test
  void sequenceNumbersIncreaseInEachSlotUnderConcurrentCommits() throws InterruptedException {
    var serials = new AtomicLong();
    var log =
        new WriteLog(
            new SharedFile(Posix.createMemoryFile("test")),
            "mount",
            () -> {
              long serial = serials.incrementAndGet();
              Environment.SYSTEM.sleep(Duration.ofMillis(serial % 3));
              return serial;
            });
    var last = new ConcurrentHashMap<String, Long>();
    var outOfOrder = new AtomicLong();
    List<Thread> writers =
        IntStream.range(0, 8)
            .mapToObj(
                inode ->
                    Environment.SYSTEM.start(
                        "writer",
                        () -> {
                          for (int i = 0; i < 20; i++) {
                            WriteLog.Commit commit = log.beginCommit(inode, 1);
                            if (last.merge(commit.id().slot(), commit.id().sequence(), Math::max)
                                != commit.id().sequence()) {
                              outOfOrder.incrementAndGet();
                            }
                            log.end(commit);
                          }
                        }))
            .toList();
    for (Thread writer : writers) {
      writer.join();
    }

    assertThat(serials).hasValue(160);
    assertThat(outOfOrder).hasValue(0);
  }
}
