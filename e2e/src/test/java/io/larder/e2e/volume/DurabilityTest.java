package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.Syscalls;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.InputStream;
import java.io.RandomAccessFile;
import java.io.SyncFailedException;
import java.nio.file.Files;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.IntSupplier;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Tests that a write which is reported as stored is stored exactly once, and that a failed write is
 * reported.
 */
@Tag("slow")
class DurabilityTest {
  private static final int MIB = 1 << 20;
  private static TestVolume volume;
  private static Mount reader;

  @BeforeAll
  static void mountReader() {
    volume = Larder.format("--trash-days=0");
    reader = Larder.mount(volume, "--attr-cache=0", "--entry-cache=0", "--cache-size=0");
  }

  @AfterAll
  static void unmount() {
    reader.close();
  }

  @Test
  @Tag("long")
  void aClosedFileSurvivesAKillOfServerAndSupervisor() throws IOException {
    for (int round = 0; round < 20; round++) {
      byte[] data = SeededBytes.bytes(round, 1 + round * 300_000);
      try (Mount mount = Larder.mount(volume)) {
        Files.write(mount.resolve("closed"), data);
        mount.daemon().kill();
      }
      assertThat(Arrays.mismatch(Files.readAllBytes(reader.resolve("closed")), data)).isEqualTo(-1);
    }
  }

  @Test
  void fsyncAndCloseFailWhenUploadsKeepFailingAndTheFileCanBeReopened() throws IOException {
    try (FaultProxy s3 = volume.s3Proxy();
        Mount mount = Larder.mount(volume, "--bucket", s3.url(), "--io-retries=1")) {
      Files.writeString(mount.resolve("failed"), "old");
      s3.onPut(Action.CUT);
      var file = new RandomAccessFile(mount.resolve("failed").toFile(), "rw");
      file.writeBytes("new and longer");
      assertThatThrownBy(file.getFD()::sync).isInstanceOf(SyncFailedException.class);
      s3.onPut(Action.PASS);
      assertThatThrownBy(() -> file.write(1)).hasMessage("Input/output error");
      assertThatThrownBy(file::close).hasMessage("Input/output error");
      assertThat(mount.daemon().log()).contains("were not stored: cannot reach the bucket");
      assertThat(mount.resolve("failed")).hasContent("old");
      Files.writeString(mount.resolve("failed"), "again");
      assertThat(reader.resolve("failed")).hasContent("again");
    }
  }

  @ParameterizedTest
  @EnumSource(names = {"PASS", "CUT"})
  void anotherMountSeesNoLaterBytesWhileAnEarlierUploadIsDelayed(Action ending) throws IOException {
    String name = "prefix-" + ending;
    int start = 63 * MIB;
    byte[] data = SeededBytes.bytes(1, 3 * MIB);
    try (FaultProxy s3 = volume.s3Proxy();
        Mount mount = Larder.mount(volume, "--bucket", s3.url(), "--io-retries=1")) {
      var file = new RandomAccessFile(mount.resolve(name).toFile(), "rw");
      file.setLength(start);
      var early = new AtomicReference<>(Action.HOLD);
      s3.setRule(
          sent -> sent.matches("(?s)PUT /\\S+_0_" + MIB + " .*") ? early.get() : Action.PASS);
      file.seek(start);
      file.write(data);
      await().until(() -> mount.metric("larder_store_uploaded_bytes_total") == 2 * MIB);
      assertThat(Files.size(reader.resolve(name))).isEqualTo(start);

      early.set(ending);
      if (ending == Action.PASS) {
        file.close();
      } else {
        assertThatThrownBy(file::close).hasMessage("Input/output error");
      }
      try (InputStream input = Files.newInputStream(reader.resolve(name))) {
        input.skipNBytes(start);
        assertThat(
                Arrays.mismatch(input.readAllBytes(), ending == Action.PASS ? data : new byte[0]))
            .isEqualTo(-1);
      }
    }
  }

  @Test
  void aMountThatIsStoppedBySignalsStoresWhatItHasAccepted() throws IOException {
    try (Mount mount = Larder.mount(volume);
        var clean = new RandomAccessFile(mount.resolve("clean").toFile(), "rw")) {
      clean.writeBytes("one two");
      ProcessHandle server = Larder.serverOf(mount);
      server.destroy();
      server.onExit().join();
      clean.writeBytes(" three");

      mount.daemon().signal("TERM");
      assertThat(mount.daemon().awaitExit()).isZero();
      assertThat(reader.resolve("clean")).hasContent("one two three");
      assertThatThrownBy(clean::close).hasMessageContaining("not connected");
    }
  }

  @Test
  void aChangeWhoseReplyIsLostIsMadeOnce() {
    TestVolume own = Larder.format("--trash-days=0");
    try (var redis = new FaultProxy(own.metaUrl());
        Mount mount = Larder.mount(own.withMetaUrl(redis.url()), "--enable-xattr")) {
      var seen = ConcurrentHashMap.<String>newKeySet();
      // Drop the reply to each distinct request the first time that it is sent.
      redis.setRule(
          sent ->
              sent.contains("larder:v1:request:") && seen.add(sent)
                  ? Action.LOSE_REPLY
                  : Action.PASS);
      String script =
          """
          mkdir d && printf one >d/f && printf two >>d/f && ln d/f g && cp g copy && mv g h && rm d/f && rmdir d && truncate -s 5 h
          setfattr -n user.a -v b h && setfattr -x user.a h && flock h true && cat h copy && stat -c ' %h' h && rm h copy
          """;
      assertThat(Command.script(script).in(mount.root()).output()).isEqualTo("onetwonetwo 1");
      assertThat(seen).hasSizeGreaterThan(14);
      redis.setRule(_ -> Action.PASS);
    }
    VolumeAudit.assertConsistentWithNoLeaks(own);
    assertThat(VolumeAudit.countObjects(own, "inUse") + VolumeAudit.countObjects(own, "pending"))
        .isZero();
  }

  @Test
  void aChangeThatAKilledServerHadMadeIsNotMadeAgain() throws IOException {
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount mount = Larder.mount(volume.withMetaUrl(redis.url()))) {
      Files.writeString(mount.resolve("left"), "1");
      Files.writeString(mount.resolve("right"), "2");
      IntSupplier exchange =
          () ->
              Syscalls.call(
                  "renameat2",
                  Syscalls.AT_FDCWD,
                  mount.resolve("left"),
                  Syscalls.AT_FDCWD,
                  mount.resolve("right"),
                  2);
      assertThat(exchange.getAsInt()).isZero();
      redis.setRule(sent -> sent.contains("EXCHANGE") ? Action.WITHHOLD_REPLY : Action.PASS);
      var second =
          CompletableFuture.supplyAsync(
              exchange::getAsInt, task -> Thread.ofPlatform().start(task));
      await().until(() -> Files.readString(reader.resolve("left")).equals("1"));
      redis.setRule(_ -> Action.PASS);
      Larder.killServer(mount);
      assertThat(second.join()).isZero();
      assertThat(reader.resolve("left")).hasContent("1");
    }
  }

  @Test
  void aWriteToANameThatAnotherMountHasReplacedGoesToTheNewFileAndNotTheTrash() throws IOException {
    TestVolume own = Larder.format();
    try (Mount mount = Larder.mount(own, "--entry-cache=1h");
        Mount other = Larder.mount(own)) {
      Files.writeString(mount.resolve("latest"), "old");
      Files.move(
          Files.writeString(other.resolve("next"), "new"),
          other.resolve("latest"),
          StandardCopyOption.ATOMIC_MOVE);
      Files.writeString(mount.resolve("latest"), "er", StandardOpenOption.APPEND);
      assertThat(other.resolve("latest")).hasContent("newer");
      assertThat(
              Command.script("cat .trash/*/*-latest; echo x >>\"$(echo .trash/*/*-latest)\"")
                  .in(mount.root())
                  .run())
          .satisfies(
              result -> assertThat(result.out()).isEqualTo("old"),
              result -> assertThat(result.err()).contains("Operation not permitted"));
    }
  }
}
