package io.larder.e2e.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests when files become resident, and what happens to the ones that the kernel reads. {@code
 * kernel-checks.py} has the ways to read them, which it also tries on a kernel without passthrough.
 */
@Tag("slow")
class PassthroughTest {
  private static final int FILE_BYTES = 12 << 20;
  private static final String OPENS = "larder_passthrough_opens_total";
  private static final String RESIDENT = "larder_cache_resident_files";

  private static TestVolume volume;
  private static Mount writer;

  @BeforeAll
  static void mountWriter() {
    volume = Larder.format();
    writer = Larder.mount(volume);
  }

  @AfterAll
  static void unmountWriter() {
    writer.close();
  }

  private static byte[] write(String name, int seed) {
    byte[] bytes = SeededBytes.bytes(seed, FILE_BYTES);
    DataSet.writeAt(writer.resolve(name), 0, bytes);
    return bytes;
  }

  private static void warm(Path path) {
    Larder.command("warmup", path).output();
  }

  private static void assertHas(Path file, byte[] bytes) throws IOException {
    assertThat(Arrays.mismatch(Files.readAllBytes(file), bytes)).isEqualTo(-1);
  }

  private static void assertHas(FileChannel file, byte[] bytes) throws IOException {
    var read = ByteBuffer.allocate(bytes.length);
    while (read.hasRemaining()) {
      assertThat(file.read(read, read.position())).isPositive();
    }
    assertThat(Arrays.mismatch(read.array(), bytes)).isEqualTo(-1);
  }

  /** Reads until an open is passed through, as the last close may reach the server after it. */
  private static void awaitPassthrough(Mount reader, String name, byte[] bytes) {
    long before = reader.metric(OPENS);
    await()
        .until(
            () -> {
              assertHas(reader.resolve(name), bytes);
              return reader.metric(OPENS) > before;
            });
  }

  @Test
  void aFileBecomesResidentWhenItIsReadAgainOrLoadedEagerly() throws IOException {
    byte[] again = write("again", 1);
    byte[] weights = SeededBytes.bytes(2, 2 * FILE_BYTES);
    DataSet.writeAt(writer.resolve("weights"), 0, weights);
    try (Mount reader =
        Larder.mount(volume, "--read-only", "--profile=serving", "--eager-size=20M")) {
      long before = volume.bytesServed();
      awaitPassthrough(reader, "again", again);
      writer.run("chmod 444 again");
      long opens = reader.metric(OPENS);
      assertHas(reader.resolve("again"), again);
      assertThat(reader.metric(OPENS)).as("opens after a change of mode").isEqualTo(opens + 1);
      reader.run("head -c 1 weights >/dev/null");
      await().until(() -> reader.metric(RESIDENT) == 2);
      awaitPassthrough(reader, "weights", weights);
      assertThat(volume.bytesServed() - before).isLessThan(3L * FILE_BYTES + (1 << 20));

      assertThat(Larder.command("doctor", reader.root()).run().out())
          .contains("reads: the kernel reads resident files");
      assertThat(
              Larder.command("stats", "--json", "--count=1", "--interval=0.1", reader.root())
                  .output())
          .contains("\"state\":\"on\"");
      assertThat(writer.metric("larder_passthrough_state{state=\"writable\"")).isOne();
    }
  }

  @Test
  void aLogCanBeFollowedEvenIfItIsResident() throws IOException {
    writer.run("seq 2000000 | tee log >old-text; touch -d yesterday old-text");
    try (Mount reader = Larder.mount(volume, "--read-only")) {
      Larder.command("warmup", reader.resolve("log"), reader.resolve("old-text")).output();
      assertThat(reader.metric(RESIDENT)).isEqualTo(2);
      try (FileChannel followed = FileChannel.open(reader.resolve("log"))) {
        long end = followed.size();
        writer.run("echo more >>log");
        await().until(() -> followed.read(ByteBuffer.allocate(10), end) == 5);
      }
      assertThat(reader.run("tail -1 old-text")).isEqualTo("2000000");
      assertThat(reader.metric(OPENS)).isOne();
    }
  }

  @Test
  void anOpenFileOutlivesEvictionAndTakeOversAndThenFreesItsSpace() throws IOException {
    byte[] bytes = write("held", 3);
    Path disk = Machine.disk(64);
    Object[] flags = {"--read-only", "--cache-dir=" + disk};
    try (Mount first = Larder.mount(volume, flags)) {
      long freeBytes = Files.getFileStore(disk).getUsableSpace();
      warm(first.resolve("held"));
      try (FileChannel open = FileChannel.open(first.resolve("held"))) {
        Larder.command("warmup", "--evict", first.resolve("held")).output();
        assertThat(first.metric(RESIDENT)).isZero();
        assertHas(first.resolve("held"), bytes);
        assertThat(first.metric(OPENS)).as("opens that were passed through").isOne();
        Larder.killServer(first);
        assertHas(first.resolve("held"), bytes);

        try (Mount second = Larder.mountAt(first.root(), volume, flags, "--passthrough=false")) {
          assertHas(open, bytes);
          assertThat(second.metric("larder_fuse_read_bytes_total")).isZero();
          assertHas(second.resolve("held"), bytes);
          assertThat(second.metric(OPENS)).isZero();
          open.close();
          Larder.command("warmup", "--evict", second.resolve("held")).output();
          await().until(() -> Files.getFileStore(disk).getUsableSpace() > freeBytes - (1 << 20));
        }
      }
    }
  }

  @Test
  void aCopyThatWasDamagedAndThenRemovedIsGivenToNoFurtherOpen() throws IOException {
    byte[] bytes = write("damaged", 6);
    Path disk = Machine.disk(64);
    try (Mount reader = Larder.mount(volume, "--read-only", "--cache-dir=" + disk)) {
      warm(reader.resolve("damaged"));
      try (var _ = FileChannel.open(reader.resolve("damaged"));
          var files = Files.walk(disk)) {
        assertThat(reader.metric(OPENS)).isOne();
        Path copy = files.filter(file -> file.toString().endsWith(".data")).findAny().orElseThrow();
        DataSet.writeAt(copy, 0, new byte[100]);
        Files.delete(copy);
        assertHas(reader.resolve("damaged"), bytes);
      }
    }
  }

  @Tag("long")
  @Test
  void aBucketsObjectIsPassedThrough() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    byte[] bytes = SeededBytes.bytes(4, FILE_BYTES + 7);
    bucket.put("data/shard", bytes);
    try (Mount reader = Larder.mount(bucket, "data", "--read-only")) {
      warm(reader.resolve("shard"));
      assertHas(reader.resolve("shard"), bytes);
      assertThat(reader.metric(OPENS)).isOne();
    }
  }

  /**
   * Readers keep their handles for a random time, so opens meet every mix of modes. Each must work,
   * and must show a version that was current during it.
   */
  @Tag("long")
  @Test
  void opensNeverFailAndAreNeverStaleWhileTheFileChangesAndServersDie() {
    write("changing", 5);
    DataSet.writeAt(writer.resolve("changing"), 0, new byte[1]);
    var written = new AtomicInteger();
    var isOver = new AtomicBoolean();
    try (Mount reader = Larder.mount(volume, "--read-only")) {
      Path path = reader.resolve("changing");
      Larder.inParallel(
          List.of(0, 1, 2, 3),
          thread -> {
            try {
              if (thread == 0) {
                changeRepeatedly(reader, written);
              }
              for (var random = new Random(thread); thread != 0 && !isOver.get(); ) {
                int atLeast = written.get();
                try (var file = new RandomAccessFile(path.toFile(), "r")) {
                  assertThat(file.read()).isGreaterThanOrEqualTo(atLeast);
                  Thread.sleep(random.nextInt(20));
                }
                Thread.sleep(random.nextInt(60));
              }
            } catch (IOException | InterruptedException e) {
              throw new AssertionError(e);
            } finally {
              isOver.set(true);
            }
            return thread;
          });
      await().until(() -> reader.metric("larder_passthrough_files") == 0);
    }
  }

  private static void changeRepeatedly(Mount reader, AtomicInteger written) {
    reader.run("cat changing >/dev/null");
    for (int version = 1; version <= 12; version++) {
      DataSet.writeAt(writer.resolve("changing"), 0, new byte[] {(byte) version});
      written.set(version);
      if (version % 3 == 0) {
        Larder.killServer(reader);
      }
      reader.run("cat changing >/dev/null");
      long before = reader.metric(OPENS);
      await().until(() -> reader.metric(OPENS) > before + 3);
    }
  }
}
