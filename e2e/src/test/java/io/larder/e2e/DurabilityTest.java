package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Fate;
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

/** What is reported as saved is saved, and what is not is reported. */
@Tag("slow")
class DurabilityTest {
  private static final int MIB = 1 << 20;
  private static TestVolume volume;
  private static Mount b;

  @BeforeAll
  static void mountReader() {
    volume = Larder.format("--trash-days=0");
    b = Larder.mount(volume, "--attr-cache=0", "--entry-cache=0", "--cache-size=0");
  }

  @AfterAll
  static void unmount() {
    b.close();
  }

  @Test
  @Tag("long")
  void aClosedFileOutlivesServerAndSupervisor() throws IOException {
    for (int round = 0; round < 20; round++) {
      byte[] data = SeededBytes.bytes(round, 1 + round * 300_000);
      try (Mount a = Larder.mount(volume)) {
        Files.write(a.resolve("closed"), data);
        a.daemon().kill();
      }
      assertThat(Arrays.mismatch(Files.readAllBytes(b.resolve("closed")), data)).isEqualTo(-1);
    }
  }

  @Test
  void whenPutsFailForGoodSoDoFsyncAndCloseAndAReopenWorks() throws IOException {
    try (FaultProxy s3 = volume.s3Proxy();
        Mount a = Larder.mount(volume, "--bucket", s3.url(), "--io-retries=1")) {
      Files.writeString(a.resolve("failed"), "old");
      s3.onPut(Fate.CUT);
      var file = new RandomAccessFile(a.resolve("failed").toFile(), "rw");
      file.writeBytes("new and longer");
      assertThatThrownBy(file.getFD()::sync).isInstanceOf(SyncFailedException.class);
      s3.onPut(Fate.PASS);
      assertThatThrownBy(() -> file.write(1)).hasMessage("Input/output error");
      assertThatThrownBy(file::close).hasMessage("Input/output error");
      assertThat(a.daemon().log()).contains("were not stored: cannot reach the bucket");
      assertThat(a.resolve("failed")).hasContent("old");
      Files.writeString(a.resolve("failed"), "again");
      assertThat(b.resolve("failed")).hasContent("again");
    }
  }

  @ParameterizedTest
  @EnumSource(names = {"PASS", "CUT"})
  void aFollowerSeesOnlyATruePrefixWhileAnEarlierPutIsLate(Fate ending) throws IOException {
    String name = "prefix-" + ending;
    int start = 63 * MIB;
    byte[] data = SeededBytes.bytes(1, 3 * MIB);
    try (FaultProxy s3 = volume.s3Proxy();
        Mount a = Larder.mount(volume, "--bucket", s3.url(), "--io-retries=1")) {
      var file = new RandomAccessFile(a.resolve(name).toFile(), "rw");
      file.setLength(start);
      var early = new AtomicReference<>(Fate.HOLD);
      s3.setRule(sent -> sent.matches("(?s)PUT /\\S+_0_" + MIB + " .*") ? early.get() : Fate.PASS);
      file.seek(start);
      file.write(data);
      await().until(() -> a.stat("larder_store_uploaded_bytes_total") == 2 * MIB);
      assertThat(Files.size(b.resolve(name))).isEqualTo(start);

      early.set(ending);
      if (ending == Fate.PASS) {
        file.close();
      } else {
        assertThatThrownBy(file::close).hasMessage("Input/output error");
      }
      try (InputStream follower = Files.newInputStream(b.resolve(name))) {
        follower.skipNBytes(start);
        assertThat(
                Arrays.mismatch(follower.readAllBytes(), ending == Fate.PASS ? data : new byte[0]))
            .isEqualTo(-1);
      }
    }
  }

  @Test
  void aMountThatIsStoppedBySignalsStoresWhatItHasAccepted() throws IOException {
    try (Mount a = Larder.mount(volume);
        var clean = new RandomAccessFile(a.resolve("clean").toFile(), "rw")) {
      clean.writeBytes("one two");
      ProcessHandle server = Larder.serverOf(a);
      server.destroy();
      server.onExit().join();
      clean.writeBytes(" three");

      a.daemon().signal("TERM");
      assertThat(a.daemon().awaitExit()).isZero();
      assertThat(b.resolve("clean")).hasContent("one two three");
      assertThatThrownBy(clean::close).hasMessageContaining("not connected");
    }
  }

  @Test
  void aChangeWhoseReplyIsLostIsMadeOnce() {
    TestVolume own = Larder.format("--trash-days=0");
    try (var redis = new FaultProxy(own.metaUrl());
        Mount a = Larder.mount(own.at(redis.url()), "--enable-xattr")) {
      var seen = ConcurrentHashMap.<String>newKeySet();
      // Each request loses its reply the first time that it is sent with its script known.
      redis.setRule(
          sent ->
              sent.contains("larder:v1:request:") && seen.add(sent) ? Fate.LOSE_REPLY : Fate.PASS);
      String script =
          """
          mkdir d && printf one >d/f && printf two >>d/f && ln d/f g && cp g copy && mv g h && rm d/f && rmdir d && truncate -s 5 h
          setfattr -n user.a -v b h && setfattr -x user.a h && flock h true && cat h copy && stat -c ' %h' h && rm h copy
          """;
      assertThat(Command.script(script).in(a.root()).output()).isEqualTo("onetwonetwo 1");
      assertThat(seen).hasSizeGreaterThan(14);
      redis.setRule(_ -> Fate.PASS);
    }
    Audit.assertSound(own);
    assertThat(Audit.objects(own, "inUse") + Audit.objects(own, "pending")).isZero();
  }

  @Test
  void aChangeThatAKilledServerHadMadeIsNotMadeAgain() throws IOException {
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount a = Larder.mount(volume.at(redis.url()))) {
      Files.writeString(a.resolve("left"), "1");
      Files.writeString(a.resolve("right"), "2");
      IntSupplier exchange =
          () ->
              Syscalls.call(
                  "renameat2",
                  Syscalls.AT_FDCWD,
                  a.resolve("left"),
                  Syscalls.AT_FDCWD,
                  a.resolve("right"),
                  2);
      assertThat(exchange.getAsInt()).isZero();
      redis.setRule(sent -> sent.contains("EXCHANGE") ? Fate.WITHHOLD_REPLY : Fate.PASS);
      var second =
          CompletableFuture.supplyAsync(
              exchange::getAsInt, task -> Thread.ofPlatform().start(task));
      await().until(() -> Files.readString(b.resolve("left")).equals("1"));
      redis.setRule(_ -> Fate.PASS);
      Larder.killServer(a);
      assertThat(second.join()).isZero();
      assertThat(b.resolve("left")).hasContent("1");
    }
  }

  @Test
  void aWriteToANameThatAnotherMountHasReplacedGoesToTheNewFileAndNotTheTrash() throws IOException {
    TestVolume own = Larder.format();
    try (Mount a = Larder.mount(own, "--entry-cache=1h");
        Mount other = Larder.mount(own)) {
      Files.writeString(a.resolve("latest"), "old");
      Files.move(
          Files.writeString(other.resolve("next"), "new"),
          other.resolve("latest"),
          StandardCopyOption.ATOMIC_MOVE);
      Files.writeString(a.resolve("latest"), "er", StandardOpenOption.APPEND);
      assertThat(other.resolve("latest")).hasContent("newer");
      assertThat(
              Command.script("cat .trash/*/*-latest; echo x >>\"$(echo .trash/*/*-latest)\"")
                  .in(a.root())
                  .run())
          .satisfies(
              result -> assertThat(result.out()).isEqualTo("old"),
              result -> assertThat(result.err()).contains("Operation not permitted"));
    }
  }
}
