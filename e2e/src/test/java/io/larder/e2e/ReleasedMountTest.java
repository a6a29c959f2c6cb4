package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Fate;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** This build goes on with a live mount of the last release, and the other way round. */
@Tag("slow")
class ReleasedMountTest {
  private static final int MIB = 1 << 20;
  private static final int CREATE = Descriptor.READ_WRITE | Descriptor.CREATE;
  private static final byte[] DATA = SeededBytes.bytes(1, 9 * MIB);

  /** With long names, this is several times what the C library reads of a directory at once. */
  private static final int NAMES = 600;

  private static final String PADDING = "x".repeat(200);

  private final Build release = Build.released();

  private static void assertSame(byte[] actual, byte[] expected) {
    assertThat(Arrays.mismatch(actual, expected)).isEqualTo(-1);
  }

  private static void assertRestIsListed(Path first, Iterator<Path> rest) {
    var names = new ArrayList<>(List.of(first));
    rest.forEachRemaining(names::add);
    assertThat(names).doesNotHaveDuplicates().hasSize(NAMES);
  }

  private static void assertServedBy(Build build, Mount mount) throws IOException {
    // The record of a process's arguments may be cut short, so this looks at its open files.
    Path descriptors = Path.of("/proc/" + Larder.serverOf(mount).pid() + "/fd");
    assertThat(Command.of("ls", "-l", descriptors).run().out())
        .contains(build.root().resolve("dist/lib").toRealPath() + "/larder-mount-pod.jar");
  }

  /**
   * Starts the command now, and holds it back until the result is asked for. Starting a process
   * closes its copies of our descriptors, which would flush the writes that must stay unflushed.
   */
  private static Supplier<Mount> prepareTakeOver(Mount old, Object... arguments) {
    Path signal = Machine.scratch("signal").resolve("go");
    Daemon held =
        Command.script(
                "until [ -e \"$1\" ]; do sleep 0.1; done; exec \"${@:2}\"",
                signal,
                Build.CURRENT.program(),
                "mount",
                Build.caching(),
                arguments,
                old.root())
            .with("ACCESS_KEY", S3Server.ACCESS_KEY)
            .with("SECRET_KEY", S3Server.SECRET_KEY)
            .start();
    return () -> {
      DataSet.put(signal, 0, new byte[1]);
      var current = new Mount(old.root(), held.untilLogged("is ready"));
      assertThat(old.daemon().awaitExit()).isZero();
      return current;
    };
  }

  @Test
  void aVolumesFilesWritesLocksAndListingsGoOn() throws IOException {
    TestVolume volume = release.format("--trash-days=0");
    try (FaultProxy s3 = volume.s3Proxy();
        Mount witness = volume.writer();
        Mount old = release.mount(volume, "--bucket", s3.url())) {
      Command.script("mkdir listed; seq -f \"listed/%g$1\" \"$2\" | xargs touch", PADDING, NAMES)
          .in(old.root())
          .output();
      Supplier<Mount> takeOver = prepareTakeOver(old, volume.metaUrl());
      Mount current;
      CompletableFuture<Void> granted;
      try (Descriptor waiter = Descriptor.open(old.resolve("locked"), CREATE)) {
        try (Descriptor holder = Descriptor.open(old.resolve("locked"), CREATE);
            Descriptor written = Descriptor.open(old.resolve("written"), CREATE);
            Descriptor unlinked = Descriptor.open(old.resolve("unlinked"), CREATE);
            DirectoryStream<Path> listing = Files.newDirectoryStream(old.resolve("listed"))) {
          Iterator<Path> names = listing.iterator();
          Path firstName = names.next();
          holder.lockRange(true);
          holder.flock(true);
          granted =
              CompletableFuture.runAsync(
                  () -> waiter.lockRange(true), task -> Thread.ofPlatform().daemon().start(task));
          await().until(() -> old.stat("larder_lock_waiters") == 1);
          Files.delete(old.resolve("unlinked"));
          // No block of the release's reaches the bucket, so the bytes are only in shared memory.
          s3.onPut(Fate.HOLD);
          unlinked.write(0, "kept".getBytes(UTF_8));
          written.write(0, DATA);

          current = takeOver.get();

          assertSame(written.read(0, 10 * MIB), DATA);
          assertThat(unlinked.read(0, 10)).asString(UTF_8).isEqualTo("kept");
          assertRestIsListed(firstName, names);
          assertThat(current.stat("larder_lock_waiters")).isEqualTo(1);
          assertThat(Command.of("flock", "-n", witness.resolve("locked"), "true").run().exitCode())
              .isEqualTo(1);
        }
        assertThat(granted).succeedsWithin(Duration.ofSeconds(90));
      }
      Command.of("flock", "-w", 90, witness.resolve("locked"), "true").output();
      assertSame(Files.readAllBytes(witness.resolve("written")), DATA);
      assertThat(current.daemon().log()).doesNotContain("ERROR");
      current.close();
    }
  }

  @Test
  void aBucketsFilesUploadsAndListingsGoOn() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    bucket.put("read", DATA);
    bucket.putAll("listed/[1-" + NAMES + "]" + PADDING, "text");
    byte[] large = SeededBytes.bytes(2, 40 * MIB);
    try (Mount old = release.mountAt(Machine.scratch("mount"), bucket, "", "--writable")) {
      Supplier<Mount> takeOver =
          prepareTakeOver(old, "--writable", "--endpoint", bucket.endpoint(), bucket.url(""));
      Mount current;
      int creating = Descriptor.WRITE | Descriptor.CREATE;
      try (Descriptor read = Descriptor.open(old.resolve("read"), Descriptor.READ);
          Descriptor small = Descriptor.open(old.resolve("small"), creating);
          Descriptor inParts = Descriptor.open(old.resolve("large"), creating);
          DirectoryStream<Path> listing = Files.newDirectoryStream(old.resolve("listed"))) {
        Iterator<Path> names = listing.iterator();
        Path firstName = names.next();
        small.write(0, "before".getBytes(UTF_8));
        inParts.write(0, Arrays.copyOf(large, 35 * MIB));
        await().until(() -> old.stat("larder_store_uploaded_bytes_total") > 0);

        current = takeOver.get();

        assertSame(read.read(0, 10 * MIB), DATA);
        assertRestIsListed(firstName, names);
        small.write(6, " after".getBytes(UTF_8));
        inParts.write(35 * MIB, Arrays.copyOfRange(large, 35 * MIB, large.length));
      }
      assertThat(bucket.text("small")).contains("before after");
      Path copy = Machine.scratch("copy").resolve("large");
      bucket.rclone("copyto", bucket.remote("large"), copy).output();
      assertSame(Files.readAllBytes(copy), large);
      assertThat(bucket.unfinishedUploads()).isZero();
      current.close();
    }
  }

  /** A supervisor starts its servers through its own launcher, which this replaces. */
  private static void install(Build build, Build place) {
    Command.script(
            "mkdir -p bin; rm -f bin/larder; cp \"$1\"/bin/larder bin; ln -sfn \"$1\"/lib lib",
            build.root().resolve("dist"))
        .in(place.root().resolve("dist"))
        .output();
  }

  private static void replaceServer(Mount mount, Build next, Build place) throws IOException {
    install(next, place);
    long before = mount.stat("larder_fuse_takeovers_total");
    // It asks its keeper for relief, and leaves when that tells it to.
    ProcessHandle server = Larder.serverOf(mount);
    server.destroy();
    await().until(() -> !server.isAlive());
    assertThat(mount.stat("larder_fuse_takeovers_total")).isEqualTo(before + 1);
    assertServedBy(next, mount);
  }

  private static Mount replaceKeeper(Mount mount, Build next, TestVolume volume) {
    mount.daemon().handle().destroyForcibly();
    mount.daemon().awaitExit();
    return next.mountAt(mount.root(), volume);
  }

  /** These pairs meet in Kubernetes, where the node plugin and the mount pods change apart. */
  @Test
  void eitherBuildsKeeperWorksWithTheOthersServer() throws IOException {
    TestVolume volume = release.format();
    var place = new Build(Machine.scratch("installed"));
    Files.createDirectory(place.root().resolve("dist"));
    install(release, place);
    try (Mount oldKeeper = place.mount(volume)) {
      Mount rolledBack;
      try (Descriptor log =
          Descriptor.open(
              oldKeeper.resolve("log"), Descriptor.WRITE | Descriptor.CREATE | Descriptor.APPEND)) {
        log.write(0, "1".getBytes(UTF_8));
        replaceServer(oldKeeper, Build.CURRENT, place);
        log.write(0, "2".getBytes(UTF_8));

        // The new server brings the mount to an old keeper, and an old server to a new keeper.
        rolledBack = replaceKeeper(oldKeeper, release, volume);
        log.write(0, "3".getBytes(UTF_8));
        Mount newKeeper = replaceKeeper(rolledBack, place, volume);
        log.write(0, "4".getBytes(UTF_8));
        replaceServer(newKeeper, release, place);
        log.write(0, "5".getBytes(UTF_8));

        rolledBack = release.mountAt(oldKeeper.root(), volume);
        assertThat(newKeeper.daemon().awaitExit()).isZero();
        log.write(0, "6".getBytes(UTF_8));
      }
      rolledBack.close();
    }
    try (Mount witness = volume.writer()) {
      assertThat(witness.resolve("log")).hasContent("123456");
    }
  }
}
