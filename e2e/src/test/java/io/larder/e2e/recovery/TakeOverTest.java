package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.SyncFailedException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests that a new server takes a mount over without losing state, however the previous server
 * ended.
 */
@Tag("slow")
class TakeOverTest {
  private static final int MIB = 1 << 20;
  private static TestVolume volume;
  private static Mount observer;

  @BeforeAll
  static void mountObserver() {
    volume = Larder.format("--trash-days=0");
    observer = Larder.mount(volume, "--attr-cache=0", "--entry-cache=0", "--cache-size=0");
  }

  @AfterAll
  static void unmount() {
    observer.close();
  }

  private static void assertStored(String name, byte[] content) throws IOException {
    assertThat(Arrays.mismatch(Files.readAllBytes(observer.resolve(name)), content)).isEqualTo(-1);
  }

  @ParameterizedTest
  @ValueSource(strings = {"--writeback=false", "--writeback"})
  void writesSurviveKillsWhetherTheyAreInMemoryOrInTheBucket(String mode) throws IOException {
    byte[] data = SeededBytes.bytes(1, 13 * MIB);
    try (FaultProxy s3 = volume.s3Proxy();
        Mount mount = Larder.mount(volume, "--bucket", s3.url(), mode)) {
      try (Descriptor file =
          Descriptor.open(
              mount.resolve("kept" + mode), Descriptor.READ_WRITE | Descriptor.CREATE)) {
        // The slice's first and third blocks are uploaded, its second is held, and its last is not
        // full yet.
        s3.setRule(sent -> sent.matches("(?s)PUT /\\S+_[13]_\\d+ .*") ? Action.HOLD : Action.PASS);
        file.write(0, data);
        await().until(() -> mount.metric("larder_store_uploaded_bytes_total") == 8 * MIB);
        for (int kill = 0; kill < 2; kill++) {
          Larder.killServer(mount);
          assertThat(Arrays.mismatch(file.read(0, 14 * MIB), data)).isEqualTo(-1);
        }
        s3.onPut(Action.PASS);
      }
      await().until(() -> mount.metric("larder_staging_blocks") == 0);
      assertStored("kept" + mode, data);
      assertThat(mount.daemon().log()).doesNotContain("ERROR");
    }
  }

  @Test
  void aCommitThatAKilledServerHadMadeIsNotMadeAgain() throws IOException {
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount mount = Larder.mount(volume.withMetaUrl(redis.url()))) {
      Files.writeString(mount.resolve("once"), "Redis learns the script");
      try (Descriptor file = Descriptor.open(mount.resolve("once"), Descriptor.WRITE)) {
        redis.setRule(
            sent ->
                sent.matches("(?s).*request:\\w+\\.c\\d.*") ? Action.WITHHOLD_REPLY : Action.PASS);
        file.write(0, "first".getBytes(UTF_8));
        await().until(() -> Files.readString(observer.resolve("once")).startsWith("first"));
        DataSet.writeAt(observer.resolve("once"), 0, "later".getBytes(UTF_8));
        file.write(6, "knows ".getBytes(UTF_8));
        redis.setRule(_ -> Action.PASS);
        Larder.killServer(mount);
      }
      assertThat(observer.resolve("once")).hasContent("later knows  the script");
    }
  }

  /**
   * The moment between a reply and the clearing of its slot is too short to hit with a kill. So the
   * script edits the shared memory to mark the slot as in use again.
   */
  @Test
  void anAcknowledgedWriteIsNotReplayedOverALaterOne() {
    String script =
        """
        import glob, os, signal, struct, sys
        fd = os.open('ordered', os.O_WRONLY | os.O_CREAT)
        link = next(link for link in glob.glob('/proc/%s/fd/*' % sys.argv[1]) if 'larder-state' in os.path.realpath(link))
        state = os.open(link, os.O_RDWR)
        slot = -1
        while slot < 0 or struct.unpack('IIQ', os.pread(state, 16, slot)) != (95, 16, 0):  # One thread may take both.
            os.pwrite(fd, b'the first write', 0); os.pwrite(fd, b'the later write', 0)
            slot = os.pread(state, 80 << 20, 0).find(b'the first write') - 80
        os.pwrite(state, struct.pack('Q', 2), slot + 8)
        os.kill(int(sys.argv[1]), signal.SIGKILL)
        os.fsync(fd); os.statvfs('.'); os.close(fd)
        """;
    try (Mount mount = Larder.mount(volume)) {
      Command.of("python3", "-c", script, Larder.serverOf(mount).pid()).in(mount.root()).output();
      assertThat(mount.metric("larder_fuse_written_bytes_total")).isZero();
      assertThat(observer.resolve("ordered")).hasContent("the later write");
    }
  }

  @Test
  void aMappingAndAnUnlinkedFileSurviveAKill() {
    String script =
        """
        import mmap, os, signal, sys
        fd, gone = os.open('mapped', os.O_RDWR | os.O_CREAT), os.open('gone', os.O_RDWR | os.O_CREAT)
        os.write(fd, b'a' * (8 << 20)); os.fsync(fd); os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        memory = mmap.mmap(fd, 0)
        memory[:6] = b'before'
        os.unlink('gone'); os.write(gone, b'unsynced')
        os.kill(int(sys.argv[1]), signal.SIGKILL)
        assert memory[7 << 20] == ord('a')
        memory[6:12] = b' after'; memory.flush()
        os.fsync(gone); os.posix_fadvise(gone, 0, 0, os.POSIX_FADV_DONTNEED)
        print(os.pread(gone, 9, 0).decode())
        """;
    try (Mount mount = Larder.mount(volume)) {
      assertThat(
              Command.of("python3", "-c", script, Larder.serverOf(mount).pid())
                  .in(mount.root())
                  .output())
          .isEqualTo("unsynced");
      assertThat(Command.of("head", "-c13", observer.resolve("mapped")).output())
          .isEqualTo("before aftera");
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(1);
    }
  }

  @Tag("long")
  @Test
  void aListingMissesNoEntryAcrossKillsWhileItsEntriesAreDeleted() throws IOException {
    try (Mount mount = Larder.mount(volume)) {
      Command.script("mkdir doomed; cd doomed; seq 2500 | xargs -P 4 -n 700 touch")
          .in(mount.root())
          .output();
      int deleted = 0;
      try (DirectoryStream<Path> entries = Files.newDirectoryStream(mount.resolve("doomed"))) {
        for (Path entry : entries) {
          Files.delete(entry);
          if (++deleted % 900 == 0) {
            Larder.killServer(mount);
          }
        }
      }
      assertThat(deleted).isEqualTo(2500);
    }
  }

  @Tag("long")
  @Test
  void anOfdLockIsReleasedAtCloseEvenAfterAKill() {
    try (Mount mount = Larder.mount(volume);
        Descriptor waiter =
            Descriptor.open(mount.resolve("locked"), Descriptor.WRITE | Descriptor.CREATE)) {
      CompletableFuture<Void> granted;
      try (Descriptor holder = Descriptor.open(mount.resolve("locked"), Descriptor.WRITE)) {
        holder.lockRange(true);
        granted =
            CompletableFuture.runAsync(
                () -> waiter.lockRange(true), task -> Thread.ofPlatform().daemon().start(task));
        await().until(() -> mount.metric("larder_lock_waiters") == 1);
        Larder.killServer(mount);
        assertThat(mount.metric("larder_lock_waiters")).isEqualTo(1);
      }
      assertThat(granted).succeedsWithin(Duration.ofSeconds(30));
    }
  }

  @Tag("long")
  @Test
  void aFrozenServerIsReplacedAndTheMountKeepsItsRenamedSubdirectory() throws IOException {
    Files.createDirectory(observer.resolve("top"));
    try (Mount mount = Larder.mount(volume, "--freeze-timeout=2", "--subdir=top")) {
      Files.move(observer.resolve("top"), observer.resolve("moved"));
      String script =
          "exec 3>frozen; printf before >&3; kill -STOP \"$1\"; printf ' after' >&3; ls";
      ProcessHandle server = Larder.serverOf(mount);
      assertThat(Command.script(script, server.pid()).in(mount.root()).output())
          .isEqualTo("frozen");
      assertThat(server.isAlive()).isFalse();
      assertThat(mount.daemon().log()).contains("is frozen; killing it");
      assertThat(observer.resolve("moved/frozen")).hasContent("before after");
    }
  }

  @Tag("long")
  @Test
  void whenNoServerCanStartCallersGetErrorsAndLostWritesAreReported() throws IOException {
    TestVolume own = Larder.format();
    try (FaultProxy s3 = own.s3Proxy();
        Mount mount = Larder.mount(own, "--bucket", s3.url(), "--restart-timeout=2")) {
      var file = new RandomAccessFile(mount.resolve("lost").toFile(), "rw");
      RedisServer.call(own.metaUrl(), "RENAME", "setting", "aside");
      s3.onPut(Action.HOLD);
      file.writeBytes("unstored");
      Larder.killServer(mount);
      assertThatThrownBy(file.getFD()::sync).isInstanceOf(SyncFailedException.class);
      assertThatThrownBy(file::close).hasMessageContaining("not connected");
      assertThat(mount.daemon().awaitExit()).isEqualTo(1);
      assertThat(mount.daemon().log())
          .containsPattern("as no server has started in time: .* holds no volume");
    }
  }

  @Tag("long")
  @Test
  void burstsOfKilledReadersLeakNoThreadsOrHandles() {
    DataSet.writeAt(observer.resolve("burst"), 0, SeededBytes.bytes(1, 8 * MIB));
    try (Mount mount = Larder.mount(volume)) {
      String script =
          "for _ in $(seq \"$1\"); do for i in $(seq 32); do timeout -s KILL 0.0$((i % 9 + 1)) dd"
              + " if=burst of=/dev/null bs=128k iflag=direct & done; wait; done 2>/dev/null";
      Path threads = Path.of("/proc/" + Larder.serverOf(mount).pid() + "/task");
      Command.script(script, 10).in(mount.root()).output();
      int early = threads.toFile().list().length;
      Command.script(script, 40).in(mount.root()).output();
      assertThat(threads.toFile().list().length).isLessThanOrEqualTo(early + 8);
      await().until(() -> mount.metric("larder_open_files") == 0);
      assertThat(mount.metric("larder_fuse_read_bytes_total")).isPositive();
      assertThat(mount.metric("larder_fuse_takeovers_total")).isZero();
    }
  }

  @Tag("long")
  @Test
  void aServerThatCannotBeSpawnedForAMomentIsTriedAgain() throws IOException {
    Path home = Machine.scratch("home");
    Path program = home.resolve("bin/larder");
    Command.script(
            "mkdir bin; cp \"$1\"/bin/larder bin; ln -s \"$1\"/lib lib",
            Machine.ROOT.resolve("dist"))
        .in(home)
        .output();
    Path root = Machine.scratch("mount");
    try (var mount =
            new Mount(
                root,
                Command.of(program, "mount", "--cache-size=0", volume.metaUrl(), root)
                    .start()
                    .untilLogged("is ready"));
        Descriptor file =
            Descriptor.open(mount.resolve("spawned"), Descriptor.WRITE | Descriptor.CREATE)) {
      file.write(0, "kept".getBytes(UTF_8));
      Files.move(program, home.resolve("aside"));
      try {
        Larder.killServer(mount);
        await().until(() -> mount.daemon().log().contains("cannot start " + program));
      } finally {
        Files.move(home.resolve("aside"), program);
      }
    }
    assertThat(observer.resolve("spawned")).hasContent("kept");
  }

  @Tag("long")
  @Test
  void aReportedWriteFailureDoesNotAffectALaterHandleAfterAKill() throws IOException {
    try (FaultProxy s3 = volume.s3Proxy();
        Mount mount = Larder.mount(volume, "--bucket", s3.url(), "--io-retries=1")) {
      var failed = new RandomAccessFile(mount.resolve("followed").toFile(), "rw");
      try (Descriptor _ = Descriptor.open(mount.resolve("followed"), Descriptor.READ)) {
        s3.onPut(Action.CUT);
        failed.writeBytes("lost");
        assertThatThrownBy(failed::close).hasMessage("Input/output error");
        s3.onPut(Action.PASS);
        try (Descriptor later = Descriptor.open(mount.resolve("followed"), Descriptor.WRITE)) {
          await()
              .until(
                  () ->
                      mount.metric("larder_fuse_request_duration_seconds_count{operation=\"release")
                          > 0);
          later.write(0, "one ".getBytes(UTF_8));
          Descriptor.callOrThrow("fsync", later.fd());
          Larder.killServer(mount);
          later.write(4, "two".getBytes(UTF_8));
        }
      }
      assertThat(observer.resolve("followed")).hasContent("one two");
    }
  }

  @Tag("long")
  @Test
  void aMountThatStartedReadOnlyStaysReadOnlyAfterATakeOver() {
    try (var redis = new RedisServer()) {
      TestVolume own = TestVolume.unformatted(redis, S3Server.shared()).format();
      Larder.mount(own).close();
      RedisServer.call(own.metaUrl(), "REPLICAOF", Machine.ADDRESS, Machine.freePorts(1));
      try (Mount first = Larder.mount(own)) {
        assertThat(first.daemon().log()).contains("is a replica");
        RedisServer.call(own.metaUrl(), "REPLICAOF", "NO", "ONE");

        try (Mount second = Larder.mountAt(first.root(), own)) {
          assertThat(second.daemon().log()).contains("must be unmounted to take writes");
          assertThat(RedisServer.call(own.metaUrl(), "ZCARD", "allSessions")).isEqualTo("0");
        }
      }
    }
  }
}
