package io.larder.e2e.cache;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HexFormat;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests how many bytes a single mount downloads, as counted by the S3 server. */
@Tag("long")
class LocalCacheTest {
  private static final int SIZE = 100 << 20;
  private static final byte[] CONTENT = SeededBytes.bytes(1, SIZE);
  private static TestVolume volume;

  private long servedBefore;

  @BeforeAll
  static void write() {
    volume = TestVolume.unformatted().format();
    try (Mount writer = volume.juiceFsWriter()) {
      DataSet.writeAt(writer.resolve("file"), 0, CONTENT);
    }
  }

  @BeforeEach
  void startCounting() {
    servedBefore = volume.bytesServed();
  }

  private long served() {
    return volume.bytesServed() - servedBefore;
  }

  private static void assertReads(Mount mount, int length, List<Integer> offsets)
      throws IOException {
    try (var file = new RandomAccessFile(mount.resolve("file").toFile(), "r")) {
      byte[] read = new byte[length];
      for (int offset : offsets) {
        file.seek(offset);
        file.readFully(read);
        assertThat(Arrays.mismatch(read, 0, length, CONTENT, offset, offset + length))
            .isEqualTo(-1);
      }
    }
  }

  private static List<Integer> everyPiece(int length) {
    return IntStream.range(0, SIZE / length)
        .mapToObj(piece -> piece * length)
        .collect(Collectors.toCollection(ArrayList::new));
  }

  @Test
  void aWarmedCacheOnTwoDisksIsReusedByTheNextMount() throws IOException {
    String disks = Machine.scratch("one") + ":" + Machine.scratch("two");
    try (Mount mount = Larder.mount(volume, "--cache-dir", disks)) {
      assertThat(Larder.command("warmup", "file").in(mount.root()).output())
          .isEqualTo("Cached 100.0 MiB in 1 file.");
      assertThat(mount.metric("larder_fuse_read_bytes_total")).isZero();
    }
    try (Mount mount = Larder.mount(volume, "--cache-dir", disks)) {
      assertReads(mount, 1 << 20, everyPiece(1 << 20));
      assertThat(mount.metric("larder_cache_hit_bytes_total")).isEqualTo(SIZE);
    }
    assertThat(served()).isBetween((long) SIZE, SIZE + 1000L);
  }

  @Test
  void aSequentialReadIsPrefetchedAndDownloadedOnce() throws IOException {
    try (Mount mount = Larder.mount(volume)) {
      assertReads(mount, 1 << 20, everyPiece(1 << 20).subList(0, 10));
      await().until(() -> served() >= 40 << 20);
      assertThat(served()).isLessThan(60 << 20);

      assertReads(mount, 1 << 20, everyPiece(1 << 20));
      assertThat(served()).isLessThan((long) (SIZE * 1.02));
    }
  }

  @Test
  void shuffledReadsDownloadLittleMoreThanTheFilesSize() throws IOException {
    List<Integer> offsets = everyPiece(128 << 10);
    Collections.shuffle(offsets, new Random(1));
    try (Mount mount = Larder.mount(volume)) {
      assertReads(mount, 128 << 10, offsets);
    }
    assertThat(served()).isLessThan((long) (SIZE * 1.2));
  }

  @Test
  void withNoCacheASmallReadFetchesLittle() throws IOException {
    try (Mount mount = Larder.mount(volume, "--cache-size=0", "--prefetch=0")) {
      assertReads(mount, 4096, List.of(50 << 20));
      assertThat(served()).isBetween(4096L, 64L << 10);
    }
  }

  @Test
  void anObjectStoreThatStallsForAWhileCostsOnlyAPause() {
    try (Mount mount = Larder.mount(volume, "--get-timeout=500ms")) {
      var reader = new CompletableFuture<String>();
      volume
          .s3()
          .whileFrozen(
              () -> {
                var _ =
                    reader.completeAsync(
                        () ->
                            Command.script("head -c 8 \"$1\" | od -An -tx1", mount.resolve("file"))
                                .output(),
                        Thread::startVirtualThread);
                await().until(() -> mount.metric("larder_store_errors_total") >= 2);
              });

      assertThat(reader.join()).isEqualTo(HexFormat.ofDelimiter(" ").formatHex(CONTENT, 0, 8));
      assertThat(mount.metric("larder_fuse_errors_total")).isZero();
    }
  }

  @Test
  void aCacheThatIsTooSmallStaysWithinItsSizeAndFailsAWarmUp() throws IOException {
    Path cache = Machine.scratch("cache");
    try (Mount mount = Larder.mount(volume, "--cache-dir", cache, "--cache-size=30")) {
      assertReads(mount, 1 << 20, everyPiece(1 << 20));
      Command.Result warmup = Larder.command("warmup", mount.root()).run();

      assertThat(warmup.exitCode()).isEqualTo(1);
      assertThat(warmup.err())
          .containsPattern(
              "nothing was fetched: this host needs 100.. MiB, and has room for (29..|30.0) MiB");
      assertThat(Long.parseLong(Command.script("du -sB1 \"$1\" | cut -f1", cache).output()))
          .isBetween(28L << 20, 30L << 20);
    }
  }
}
