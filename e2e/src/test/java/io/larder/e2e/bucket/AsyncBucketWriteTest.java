package io.larder.e2e.bucket;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.AsyncIo;
import io.larder.testkit.Descriptor;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests writes to a bucket through {@code io_submit}, which the kernel splits into concurrent
 * requests.
 */
@Tag("slow")
class AsyncBucketWriteTest {
  @Test
  void asyncWritesArriveInOrderAndSyncWritesAreInTheBucketWhenTheyReturn() {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    String text =
        IntStream.range(0, 1 << 16).mapToObj("%7d,"::formatted).collect(Collectors.joining());
    byte[] bytes = text.getBytes(US_ASCII);
    try (Mount mount = Larder.mount(bucket, "", "--writable");
        var io = new AsyncIo()) {
      for (int flags : List.of(0, Descriptor.APPEND, Descriptor.APPEND | Descriptor.DIRECT)) {
        try (Descriptor file =
            Descriptor.open(
                mount.resolve("file" + flags), Descriptor.WRITE | Descriptor.CREATE | flags)) {
          for (int round = 0; round < 8; round++) {
            io.write(file, (long) round * bytes.length, bytes);
          }
        }
        assertThat(bucket.text("file" + flags).orElseThrow().equals(text.repeat(8)))
            .as("flags %o", flags)
            .isTrue();
      }
      try (Descriptor file =
          Descriptor.open(
              mount.resolve("synced"),
              Descriptor.WRITE | Descriptor.CREATE | Descriptor.DATA_SYNC)) {
        for (int round = 1; round <= 2; round++) {
          io.write(file, (round - 1L) * bytes.length, bytes);
          assertThat(bucket.text("synced").orElseThrow().equals(text.repeat(round))).isTrue();
        }
      }
    }
  }
}
