package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.keysOf;
import static io.larder.e2e.bucket.BucketMounts.killServerAt;
import static io.larder.e2e.bucket.BucketMounts.mountThrough;
import static io.larder.e2e.bucket.BucketMounts.python;
import static io.larder.e2e.bucket.BucketMounts.run;
import static io.larder.e2e.bucket.BucketMounts.stored;
import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests the changes to a bucket's files that do not come in order. */
@Tag("slow")
class ScratchFilesTest {
  private static final int MIB = 1 << 20;

  private static void awaitNoScratchFiles(Mount mount) {
    await().until(() -> mount.metric("larder_scratch_bytes") == 0);
  }

  @Test
  void handlesShareAFileAsOnALocalDisk() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    List.of("log", "doomed", "pointer").forEach(key -> bucket.put(key, "1\n"));
    try (Mount mount = Larder.mount(bucket, "", "--writable")) {
      assertThat(
              python(
                      mount,
                      """
                      reader = os.open('log', os.O_RDONLY)
                      print(os.read(reader, 9))
                      writer = os.open('log', os.O_WRONLY | os.O_APPEND)
                      os.write(writer, b'2\\n')
                      print(os.read(reader, 9), open('log', 'rb').read())
                      patcher = os.open('log', os.O_WRONLY)
                      os.write(patcher, b'0')
                      print(os.pread(reader, 9, 0))
                      os.close(writer); os.close(patcher)

                      ranks = [os.open('shared', os.O_CREAT | os.O_WRONLY | os.O_TRUNC) for _ in range(2)]
                      for rank in ranks: os.write(rank, b'8 bytes.')
                      for rank in ranks: os.close(rank)

                      doomed = os.open('doomed', os.O_RDWR)
                      os.unlink('doomed')
                      os.pwrite(doomed, b'3', 2)
                      print(os.pread(doomed, 9, 0), os.fstat(doomed).st_nlink)

                      old = os.open('pointer', os.O_RDONLY)
                      with open('next', 'w') as file: file.write('next')
                      os.rename('next', 'pointer')
                      print(os.read(old, 9), open('pointer', 'rb').read())
                      """)
                  .lines())
          .containsExactly(
              "b'1\\n'", "b'2\\n' b'1\\n2\\n'", "b'0\\n2\\n'", "b'1\\n3' 0", "b'1\\n' b'next'");
      assertThat(bucket.text("log")).contains("0\n2\n");
      assertThat(bucket.text("shared")).contains("8 bytes.");
      awaitNoScratchFiles(mount);
      assertThat(keysOf(bucket)).containsExactly("log", "pointer", "shared");
    }
  }

  @Tag("long")
  @ParameterizedTest
  @EnumSource
  void onlyThePartsThatChangeAreDownloadedAndUploaded(Server server) throws IOException {
    TestBucket bucket = TestBucket.on(server);
    byte[] bytes = SeededBytes.bytes(1, 41 * MIB);
    bucket.put("log", Arrays.copyOf(bytes, bytes.length - 1));
    try (Mount mount = Larder.mount(bucket, "", "--writable")) {
      run(mount, "printf + >>log");
      bytes[bytes.length - 1] = '+';
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isLessThan(2 * MIB);
      assertThat(mount.metric("larder_store_uploaded_bytes_total")).isEqualTo(MIB);

      run(mount, "printf h | dd of=log seek=9 bs=1M conv=notrunc status=none");
      bytes[9 * MIB] = 'h';
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isLessThan(10 * MIB);
      assertThat(mount.metric("larder_store_uploaded_bytes_total")).isEqualTo(9 * MIB);
      assertThat(stored(bucket, "log")).isEqualTo(bytes);
      assertThat(Files.readAllBytes(mount.resolve("log"))).isEqualTo(bytes);
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(strings = {"--scratch-size=20M", "--cache-dir=memory --memory-limit=448M"})
  void aStreamNeedsNoScratchSpaceAndAFailedCallLeavesTheOldObject(String flags) throws IOException {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    List.of("full", "huge", "back").forEach(key -> bucket.put(key, "before"));
    try (Mount mount = Larder.mount(bucket, "", "--writable", List.of(flags.split(" ", -1)))) {
      assertThat(
              python(
                      mount,
                      """
                      def stream(name):
                          file = os.open(name, os.O_CREAT | os.O_WRONLY | os.O_TRUNC)
                          os.ftruncate(file, 64 * MIB)
                          for _ in range(64): os.write(file, b'x' * MIB)
                          return file
                      os.close(stream('stream'))

                      file = stream('back')
                      print(fails(lambda: [os.pwrite(file, b'y', at * MIB) for at in range(56, 0, -8)]), fails(os.close, file))

                      file = os.open('full', os.O_WRONLY | os.O_TRUNC)
                      print(fails(lambda: [os.pwrite(file, b'x' * MIB, at * MIB) for at in range(64, 0, -1)]), fails(os.close, file))

                      file = os.open('huge', os.O_WRONLY | os.O_TRUNC)
                      print(fails(os.ftruncate, file, 1 << 60), fails(os.close, file))

                      with open('small', 'wb', buffering=0) as file:
                          file.write(b'.atched'); file.seek(0); file.write(b'p')
                      """)
                  .lines())
          .containsExactly("ENOSPC ENOSPC", "ENOSPC ENOSPC", "EFBIG EFBIG");
      assertThat(run(mount, "cat full huge back small")).isEqualTo("before".repeat(3) + "patched");
      List.of("full", "huge", "back")
          .forEach(key -> assertThat(bucket.text(key)).contains("before"));
      assertThat(stored(bucket, "stream")).hasSize(64 * MIB).containsOnly('x');
      assertThat(mount.daemon().log()).contains("/full are discarded", "at most 5");
      awaitNoScratchFiles(mount);
      await().until(() -> bucket.unfinishedUploads() == 0);
    }
  }

  @Tag("long")
  @Test
  void aCacheThatHasFilledItsDiskMakesRoom() throws IOException {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    Path disk = Machine.scratch("disk");
    Command.of("mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", disk).output();
    bucket.put("set", SeededBytes.bytes(1, 110 * MIB));
    try (Mount mount =
        Larder.mount(bucket, "", "--writable", "--cache-dir", disk, "--free-space-ratio=0.2")) {
      // A disk like this one is read by other threads than the caller's.
      run(mount, "echo 1 >fits; echo 2 >>fits; printf 0 | dd of=fits conv=notrunc status=none");
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isZero();
      assertThat(mount.daemon().log()).doesNotContain("ejected");
      run(mount, "cat set >/dev/null");
      await().until(() -> mount.metric("larder_cache_used_bytes") > 90 * MIB);
      assertThat(
              python(
                  mount,
                  """
                  def backwards(name, count):
                      with open(name, 'wb', buffering=0) as file:
                          for at in reversed(range(count)): os.pwrite(file.fileno(), b'x' * MIB, at * MIB)
                  backwards('fits', 60)
                  print(fails(backwards, 'too-large', 200))
                  """))
          .isEqualTo("ENOSPC");
      assertThat(stored(bucket, "fits")).hasSize(60 * MIB).containsOnly('x');
      assertThat(keysOf(bucket)).containsExactly("fits", "set");
    } finally {
      Command.of("umount", "--lazy", disk).output();
    }
  }

  @Tag("long")
  @Test
  void moreFilesCanBeWrittenAtOnceThanThereAreBuffers() throws IOException {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    try (Mount mount = Larder.mount(bucket, "", "--writable", "--buffer-size=32M")) {
      python(
          mount,
          """
          files = [open(str(number), 'wb', buffering=0) for number in range(5)]
          for _ in range(10):
              for number, file in enumerate(files): file.write(bytes([number]) * MIB)
          for file in files: file.close()
          """);
      for (int number = 0; number < 5; number++) {
        assertThat(stored(bucket, "" + number)).hasSize(10 * MIB).containsOnly(number);
      }
    }
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void changesSurviveAServerKill(boolean hasNoDisk) throws IOException {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    byte[] bytes = SeededBytes.bytes(1, 25 * MIB);
    Path cache = Machine.scratch("cache");
    try (FaultProxy proxy = bucket.proxy();
        Mount mount =
            mountThrough(
                proxy, bucket, "--writable", "--cache-dir", hasNoDisk ? "memory" : cache)) {
      try (Descriptor file =
          Descriptor.open(mount.resolve("file"), Descriptor.READ_WRITE | Descriptor.CREATE)) {
        file.write(0, new byte[100]);
        file.write(100, Arrays.copyOfRange(bytes, 100, 17 * MIB));
        Larder.killServer(mount);
        file.write(0, Arrays.copyOf(bytes, 100));
        file.write(20 * MIB, Arrays.copyOfRange(bytes, 20 * MIB, bytes.length));
        Larder.killServer(mount);
        assertThat(file.read(0, 200)).isEqualTo(Arrays.copyOf(bytes, 200));
        assertThat(mount.metric("larder_scratch_bytes")).isEqualTo(22 * MIB);
        file.write(17 * MIB, Arrays.copyOfRange(bytes, 17 * MIB, 20 * MIB));
        assertThat(bucket.text("file")).isEmpty();
        killServerAt(mount, proxy, "</CompleteMultipartUpload>");
      }
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(3);
      assertThat(stored(bucket, "file")).isEqualTo(bytes);
      assertThat(bucket.unfinishedUploads()).isZero();
      awaitNoScratchFiles(mount);
    }
    assertThat(Command.of("find", cache, "-path", "*/scratch/v1/*").output()).isEmpty();
  }

  @Tag("long")
  @Test
  void aScratchFileThatIsLostWithItsServerIsReported() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    bucket.put("file", "before");
    Path cache = Machine.scratch("cache");
    try (Mount mount = Larder.mount(bucket, "", "--writable", "--cache-dir", cache)) {
      Descriptor file = Descriptor.open(mount.resolve("file"), Descriptor.WRITE);
      file.write(1, new byte[] {'x'});
      Command.script("rm \"$1\"/*/scratch/v1/*/*", cache).output();
      Larder.killServer(mount);
      assertThatThrownBy(file::close).hasMessageEndingWith("errno 5");
      assertThat(bucket.text("file")).contains("before");
      assertThat(run(mount, "cat file")).isEqualTo("before");
    }
  }

  @Tag("long")
  @Test
  void ranksOnTwoMountsCanWriteOneFileAtOnce() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    try (Mount first = Larder.mount(bucket, "", "--writable");
        Mount second = Larder.mount(bucket, "", "--writable")) {
      var _ =
          Larder.inParallel(
              List.of(first, second, first, second),
              mount ->
                  python(
                      mount,
                      """
                      for step in range(100):
                          with open('config', 'w') as file: file.write('%08d' % (os.getpid() + step))
                      """));
      assertThat(bucket.text("config").orElseThrow()).matches("\\d{8}");
    }
  }

  @Tag("long")
  @Test
  void betweenMountsTheLastToCloseWinsAndOnlyOneCreatesExclusively() throws IOException {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    byte[] large = SeededBytes.bytes(1, 17 * MIB);
    bucket.put("large", large);
    bucket.put("small", "1");
    try (Mount first = Larder.mount(bucket, "", "--writable", "--list-cache=1h");
        Mount second = Larder.mount(bucket, "", "--writable", "--list-cache=1h")) {
      run(first, "ls");
      run(second, "ls");
      try (Descriptor small =
              Descriptor.open(second.resolve("small"), Descriptor.WRITE | Descriptor.APPEND);
          Descriptor log =
              Descriptor.open(second.resolve("large"), Descriptor.WRITE | Descriptor.APPEND)) {
        small.write(1, new byte[] {'b'});
        log.write(large.length, new byte[] {'b'});
        await().until(() -> bucket.uploadedParts("large") == 2);
        run(first, "printf a >>small; printf a >>large");
      }
      assertThat(bucket.text("small")).contains("1b");
      assertThat(stored(bucket, "large")).hasSize(large.length + 1).startsWith(large).endsWith('b');

      assertThat(
              python(
                      first,
                      """
                      def create(path): return os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY)
                      os.close(create('lock'))
                      print(fails(create, sys.argv[1] + '/lock'))
                      for name, length in ('short', 1), ('long', 9 * MIB):
                          winner, loser = create(name), create(sys.argv[1] + '/' + name)
                          os.write(winner, b'w' * length); os.write(loser, b'l' * length)
                          os.close(winner)
                          print(fails(os.close, loser))
                      """,
                      second.root())
                  .lines())
          .containsExactly("EEXIST", "EEXIST", "EEXIST");
      assertThat(run(second, "cat short; head -c 1 long")).isEqualTo("ww");
      await().until(() -> bucket.unfinishedUploads() == 0);
    }
  }
}
