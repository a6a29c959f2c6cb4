package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.FaultyS3;
import io.larder.testkit.FaultyS3.Fault;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests the deletion of blocks: while they are being read or written, and when it is refused or
 * overdue.
 */
@Tag("long")
class DeletionTest {
  private static final byte[] DATA = SeededBytes.bytes(1, 100_000);

  private static int blocksOf(TestVolume volume) {
    return volume.s3().keysUnder(volume.bucket(), "data/chunks/").size();
  }

  private static boolean hasBlock(Path bucket) {
    return !Command.script("find . -name '*_0_*' -type f").in(bucket).run().out().isEmpty();
  }

  @Test
  void gcKeepsBlocksThatAMountWithALongOutageTimeoutMayStillCommit() throws IOException {
    Path blocks = Machine.scratch("blocks");
    TestVolume volume = TestVolume.unformatted();
    Larder.command("format", "--storage=file", "--bucket=" + blocks + "/", volume.metaUrl(), "data")
        .output();
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount mount = Larder.mount(volume.withMetaUrl(redis.url()), "--outage-timeout=3h")) {
      redis.setRule(_ -> hasBlock(blocks) ? Action.CUT : Action.PASS);
      try (Daemon writer =
          Command.of(
                  "cp", Files.write(Machine.scratch("source").resolve("file"), DATA), mount.root())
              .start()) {
        try {
          await().until(() -> hasBlock(blocks));
          Command.script("find . -type f -exec touch -d '2 hours ago' {} +").in(blocks).output();
          Larder.command("gc", "--delete", volume.metaUrl()).output();
        } finally {
          redis.setRule(_ -> Action.PASS);
        }
        assertThat(writer.awaitExit()).isZero();
      }
    }
    try (Mount other = Larder.mount(volume)) {
      assertThat(other.resolve("file")).hasBinaryContent(DATA);
    }
  }

  @Test
  void aReaderWithoutListPermissionKeepsReadingAfterACompaction() throws IOException {
    TestVolume volume = Larder.format("--trash-days=0");
    try (var s3 = new FaultyS3(volume);
        Mount writer = volume.juiceFsWriter();
        Mount reader =
            Larder.mount(volume, "--bucket", s3.url(), "--read-only", "--attr-cache=1h")) {
      s3.setRule(_ -> Fault.NOT_FOUND_AS_FORBIDDEN);
      for (int at = 0; at < DATA.length; at += DATA.length / 4) {
        DataSet.writeAt(
            writer.resolve("file"), at, Arrays.copyOfRange(DATA, at, at + DATA.length / 4));
      }
      try (Descriptor file = Descriptor.open(reader.resolve("file"), Descriptor.READ)) {
        TestVolume.juicefs("compact", writer.resolve("file")).output();
        await().until(() -> blocksOf(volume) == 1);
        assertThat(file.read(0, DATA.length)).isEqualTo(DATA);
      }
    }
  }

  @Test
  void aRefusedDeletionLogsAWarning() throws IOException {
    TestVolume volume = Larder.format("--trash-days=0");
    try (var s3 = new FaultyS3(volume);
        Mount mount = Larder.mount(volume, "--bucket", s3.url())) {
      s3.setRule(method -> method.equals("DELETE") ? Fault.FORBIDDEN : Fault.NONE);
      Files.delete(Files.write(mount.resolve("file"), DATA));
      mount.daemon().untilLogged("cannot delete slice");
      assertThat(mount.daemon().log()).containsPattern("WARN .*cannot delete slice.*AccessDenied");
    }
  }

  @Test
  void aCacheServerEmptiesTheTrashWithNoWritableMountAndSkipsOldFormatEntries() throws IOException {
    TestVolume volume = Larder.format();
    try (Mount mount = Larder.mount(volume, "--no-bgjob")) {
      Files.delete(Files.write(mount.resolve("file"), DATA));
    }
    RedisServer.call(
        volume.metaUrl(),
        "EVAL",
        "local hour = redis.call('HGETALL', KEYS[1]); redis.call('DEL', KEYS[1]);"
            + " redis.call('HSET', KEYS[1], '2020-01-01-00', hour[2])",
        1,
        "d" + 0x7FFFFFFF10000000L);
    RedisServer.call(volume.metaUrl(), "ZADD", "delfiles", 1, "900:0:1", 2, "901:0");

    try (Daemon member = Larder.cacheServer(volume, "--heartbeat=1")) {
      await().until(() -> blocksOf(volume) == 0);
      await()
          .until(
              () ->
                  RedisServer.call(volume.metaUrl(), "ZRANGE", "delfiles", 0, -1)
                      .equals("900:0:1"));
      await().until(() -> RedisServer.call(volume.metaUrl(), "ZCARD", "allSessions").equals("0"));
      assertThat(member.log()).contains("in an old form, such as '900:0:1'");
    }
  }
}
