package io.larder.e2e.release;

import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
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

/** Tests that this build can take over a live mount from the last release, and the reverse. */
@Tag("slow")
class ReleasedMountTest {
  private static final int MIB = 1 << 20;
  private static final int CREATE = Descriptor.READ_WRITE | Descriptor.CREATE;
  private static final byte[] DATA = SeededBytes.bytes(1, 9 * MIB);

  /**
   * With long names, this is several times as many as the C library reads from a directory in one
   * call.
   */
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
    // A process's command line may be truncated, so this checks which jar it has open.
    Path descriptors = Path.of("/proc/" + Larder.serverOf(mount).pid() + "/fd");
    assertThat(Command.of("ls", "-l", descriptors).run().out())
        .contains(build.root().resolve("dist/lib").toRealPath() + "/larder-mount-pod.jar");
  }

  /**
   * Starts a process now that runs the new mount command only when the supplier is called. Starting
   * it later would close its copies of our descriptors, which would flush writes that must stay
   * unflushed.
   */
  private static Supplier<Mount> prepareTakeOver(Mount old, Object... arguments) {
    Path signal = Machine.scratch("signal").resolve("go");
    Daemon held =
        Command.script(
                "until [ -e \"$1\" ]; do sleep 0.1; done; exec \"${@:2}\"",
                signal,
                Build.CURRENT.program(),
                "mount",
                Build.newCacheFlags(),
                arguments,
                old.root())
            .withEnv("ACCESS_KEY", S3Server.ACCESS_KEY)
            .withEnv("SECRET_KEY", S3Server.SECRET_KEY)
            .start();
    return () -> {
      DataSet.writeAt(signal, 0, new byte[1]);
      var current = new Mount(old.root(), held.untilLogged("is ready"));
      assertThat(old.daemon().awaitExit()).isZero();
      return current;
    };
  }

  @Test
  void aVolumesOpenFilesWritesLocksAndListingsSurviveTheUpgrade() throws IOException {
    TestVolume volume = release.format("--trash-days=0");
    try (FaultProxy s3 = volume.s3Proxy();
        Mount observer = volume.juiceFsWriter();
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
          await().until(() -> old.metric("larder_lock_waiters") == 1);
          Files.delete(old.resolve("unlinked"));
          // Hold the release's uploads, so that the written bytes exist only in shared memory.
          s3.onPut(Action.HOLD);
          unlinked.write(0, "kept".getBytes(UTF_8));
          written.write(0, DATA);

          current = takeOver.get();

          assertSame(written.read(0, 10 * MIB), DATA);
          assertThat(unlinked.read(0, 10)).asString(UTF_8).isEqualTo("kept");
          assertRestIsListed(firstName, names);
          assertThat(current.metric("larder_lock_waiters")).isEqualTo(1);
          assertThat(Command.of("flock", "-n", observer.resolve("locked"), "true").run().exitCode())
              .isEqualTo(1);
        }
        assertThat(granted).succeedsWithin(Duration.ofSeconds(90));
      }
      Command.of("flock", "-w", 90, observer.resolve("locked"), "true").output();
      assertSame(Files.readAllBytes(observer.resolve("written")), DATA);
      assertThat(current.daemon().log()).doesNotContain("ERROR");
      current.close();
    }
  }

  @Test
  void aBucketsOpenFilesUploadsAndListingsSurviveTheUpgrade() throws IOException {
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
        await().until(() -> old.metric("larder_store_uploaded_bytes_total") > 0);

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

  /**
   * Installs a build in another directory. A supervisor starts its servers through its own launcher
   * script, so this changes the build of its next server.
   */
  private static void install(Build build, Build installation) {
    Command.script(
            "mkdir -p bin; rm -f bin/larder; cp \"$1\"/bin/larder bin; ln -sfn \"$1\"/lib lib",
            build.root().resolve("dist"))
        .in(installation.root().resolve("dist"))
        .output();
  }

  private static void replaceServer(Mount mount, Build next, Build installation)
      throws IOException {
    install(next, installation);
    long before = mount.metric("larder_fuse_takeovers_total");
    // On SIGTERM the server asks its FD store for a replacement, and exits when it is told to.
    ProcessHandle server = Larder.serverOf(mount);
    server.destroy();
    await().until(() -> !server.isAlive());
    assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(before + 1);
    assertServedBy(next, mount);
  }

  private static Mount replaceFdStore(Mount mount, Build next, TestVolume volume) {
    mount.daemon().handle().destroyForcibly();
    mount.daemon().awaitExit();
    return next.mountAt(mount.root(), volume);
  }

  /**
   * These combinations occur in Kubernetes, where the node plugin and the mount pods are upgraded
   * separately.
   */
  @Test
  void eachBuildsFdStoreWorksWithTheOtherBuildsServer() throws IOException {
    TestVolume volume = release.format();
    var installation = new Build(Machine.scratch("installed"));
    Files.createDirectory(installation.root().resolve("dist"));
    install(release, installation);
    try (Mount oldFdStore = installation.mount(volume)) {
      Mount rolledBack;
      try (Descriptor log =
          Descriptor.open(
              oldFdStore.resolve("log"),
              Descriptor.WRITE | Descriptor.CREATE | Descriptor.APPEND)) {
        log.write(0, "1".getBytes(UTF_8));
        replaceServer(oldFdStore, Build.CURRENT, installation);
        log.write(0, "2".getBytes(UTF_8));

        // First the new server passes the mount to an old FD store. Then an old server passes it to
        // a new FD store.
        rolledBack = replaceFdStore(oldFdStore, release, volume);
        log.write(0, "3".getBytes(UTF_8));
        Mount newFdStore = replaceFdStore(rolledBack, installation, volume);
        log.write(0, "4".getBytes(UTF_8));
        replaceServer(newFdStore, release, installation);
        log.write(0, "5".getBytes(UTF_8));

        rolledBack = release.mountAt(oldFdStore.root(), volume);
        assertThat(newFdStore.daemon().awaitExit()).isZero();
        log.write(0, "6".getBytes(UTF_8));
      }
      rolledBack.close();
    }
    try (Mount observer = volume.juiceFsWriter()) {
      assertThat(observer.resolve("log")).hasContent("123456");
    }
  }
}
