package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.function.BiFunction;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests that file locks work across mounts of Larder and JuiceFS. */
@Tag("slow")
class LockTest {
  /**
   * A Python program that takes the lock which its arguments describe, and holds it until the
   * process is ended.
   */
  private static final String HOLD_LOCK =
      """
      import fcntl, sys, time
      file = open(sys.argv[1], 'a+')
      exec(sys.argv[2])
      print('held', flush=True)
      time.sleep(600)
      """;

  private static TestVolume volume;
  private static Mount a;
  private static Mount b;

  @BeforeAll
  static void mountTwice() {
    volume = Larder.format("--trash-days=0");
    a = Larder.mount(volume, "--heartbeat=1");
    b = Larder.mount(volume, "--heartbeat=1");
  }

  @AfterAll
  static void unmount() {
    a.close();
    b.close();
    assertThat(RedisServer.call(volume.metaUrl(), "KEYS", "lock*")).isEmpty();
  }

  private static Daemon requestLock(Path file, String lock) {
    return Command.of("python3", "-c", HOLD_LOCK, file, lock).start();
  }

  private static Daemon acquireLock(Path file, String lock) {
    return requestLock(file, lock).untilLogged("held");
  }

  private static boolean isFree(Path file, String lock) {
    Command.Result result =
        Command.of(
                "python3", "-c", "import fcntl, sys; file = open(sys.argv[1], 'a+'); " + lock, file)
            .run();
    assertThat(result.err()).matches("(?s)|.*BlockingIOError.*");
    return result.exitCode() == 0;
  }

  /**
   * The file stays open and is never flushed, so the lock alone must make each write visible to the
   * next owner.
   */
  @ParameterizedTest
  @ValueSource(strings = {"flock", "lockf"})
  void eightProcessesOnTwoMountsLoseNoIncrementUnderALock(String function) throws IOException {
    String script =
        """
        import fcntl, os, sys
        fd, lock = os.open(sys.argv[1], os.O_RDWR), getattr(fcntl, sys.argv[2])
        for _ in range(50):
            lock(fd, fcntl.LOCK_EX)
            os.pwrite(fd, b'%4d' % (int(os.pread(fd, 4, 0)) + 1), 0)
            lock(fd, fcntl.LOCK_UN)
        """;
    Files.writeString(a.resolve(function), "   0");
    Larder.inParallel(
        List.of(a, b, a, b, a, b, a, b),
        mount -> Command.of("python3", "-c", script, mount.resolve(function), function).output());
    assertThat(a.resolve(function)).hasContent(" 400");
  }

  @ParameterizedTest
  @ValueSource(strings = {"ab", "a+b"})
  void appendsUnderALockLoseNoLine(String mode) throws IOException {
    String script =
        """
        import fcntl, os, sys
        file = open(sys.argv[1], sys.argv[2], 0)
        for step in range(20):
            line = b'%d %d %s\\n' % (os.getpid(), step, b'.' * 500 * step)
            fcntl.flock(file, fcntl.LOCK_EX)
            file.write(line)
            if file.readable() and step % 2:
                assert os.pread(file.fileno(), 1 << 20, 0).endswith(line)
            fcntl.flock(file, fcntl.LOCK_UN)
        """;
    Files.createFile(a.resolve(mode));
    Larder.inParallel(
        List.of(a, b, a, b),
        mount -> Command.of("python3", "-c", script, mount.resolve(mode), mode).output());
    assertThat(Files.readAllLines(b.resolve(mode)).stream().map(line -> line.replace(".", "")))
        .hasSize(80)
        .doesNotHaveDuplicates()
        .allMatch(line -> line.matches("\\d+ \\d+ "));
  }

  /**
   * The readers share one copy of the file in the page cache, and the lock or open of each of them
   * can invalidate that copy.
   */
  @ParameterizedTest
  @CsvSource({"flock, 0", "lockf, 0", "lockf, 1000", "reopen, 1000", "reopen and lockf, 1000"})
  void concurrentReadersAllSeeTheLatestChange(String way, int growthBytes) {
    String script =
        """
        import concurrent.futures, fcntl, multiprocessing, os, sys, time
        there, here, way, growth = sys.argv[1], sys.argv[2], sys.argv[3].split(), int(sys.argv[4])
        lock = getattr(fcntl, way[-1], lambda *_: None)
        content = lambda step: bytes([step]) * (5000 + growth * step)
        open(there, 'wb').close()
        turn, steps, readers = multiprocessing.Barrier(7), range(1, 61), range(6)

        def read(number):
            fd, wrong = os.open(here, os.O_RDONLY), []
            for step in steps:
                turn.wait()
                time.sleep(number * (step % 4) / 5000)
                if 'reopen' in way:
                    os.close(fd)
                    fd = os.open(here, os.O_RDONLY)
                lock(fd, fcntl.LOCK_SH)
                if os.pread(fd, 1 << 20, 0) != content(step):
                    wrong.append(step)
                lock(fd, fcntl.LOCK_UN)
                turn.wait()
            return wrong

        with concurrent.futures.ProcessPoolExecutor(len(readers), multiprocessing.get_context('fork')) as pool:
            results = pool.map(read, readers)
            for step in steps:
                with open(there, 'r+b') as file:
                    file.write(content(step))
                turn.wait()
                turn.wait()
            print(sum(results, []))
        """;
    String name = way + growthBytes;
    assertThat(
            Command.of("python3", "-c", script, b.resolve(name), a.resolve(name), way, growthBytes)
                .output())
        .as("the steps at which somebody read wrongly")
        .isEqualTo("[]");
  }

  @Test
  void rangeLocksSplitAndAreSharedByBothFrontEndsAndJuiceFs() {
    String ranges =
        "fcntl.lockf(file, fcntl.LOCK_EX, 0, 100); fcntl.lockf(file, fcntl.LOCK_UN, 10, 200);"
            + " fcntl.lockf(file, fcntl.LOCK_SH, 10, 2**62); fcntl.flock(file, fcntl.LOCK_SH)";
    BiFunction<String, String, String> range =
        "fcntl.lockf(file, fcntl.LOCK_NB | fcntl.LOCK_%s, %s)"::formatted;
    try (Mount juicefs = volume.juiceFsWriter();
        Mount libfuse = Larder.mount(volume, "--fuse=jnr")) {
      for (List<Mount> pair :
          List.of(
              List.of(a, juicefs), List.of(juicefs, a), List.of(libfuse, b), List.of(b, libfuse))) {
        Path file = pair.getLast().resolve("ranges");
        try (Daemon _ = acquireLock(pair.getFirst().resolve("ranges"), ranges)) {
          assertThat(
                  isFree(
                      file,
                      String.join(
                          "; ",
                          range.apply("EX", "100, 0"),
                          range.apply("EX", "10, 200"),
                          range.apply("SH", "10, 2**62"),
                          "fcntl.flock(file, fcntl.LOCK_NB | fcntl.LOCK_SH)")))
              .isTrue();
          for (String taken :
              List.of(
                  range.apply("SH", "11, 200"),
                  range.apply("SH", "1, 2**62 + 10"),
                  range.apply("EX", "1, 2**62"),
                  "fcntl.flock(file, fcntl.LOCK_NB | fcntl.LOCK_EX)")) {
            assertThat(isFree(file, taken)).as(taken).isFalse();
          }
        }
        await()
            .until(
                () ->
                    isFree(
                        file,
                        range.apply("EX", "0, 0")
                            + "; fcntl.flock(file, fcntl.LOCK_NB | fcntl.LOCK_EX)"));
      }
    }
  }

  @Test
  void anOfdLockEndsAtTheLastCloseAndGetlkReportsIt() {
    String take =
        "import struct; fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack('hhqqi', fcntl.F_WRLCK, 0,"
            + " 5, 7, 0))";
    try (Daemon _ = acquireLock(a.resolve("ofd"), take + "; open(sys.argv[1]).close()")) {
      String ask =
          "import fcntl, struct, sys; print(struct.unpack('hhqqi', fcntl.fcntl(open(sys.argv[1]),"
              + " fcntl.F_GETLK, struct.pack('hhqqi', fcntl.F_RDLCK, 0, 0, 0, 0))))";
      assertThat(Command.of("python3", "-c", ask, b.resolve("ofd")).output())
          .isEqualTo("(1, 0, 5, 7, 0)");
    }
    await().until(() -> isFree(b.resolve("ofd"), take));
  }

  @Test
  void moreWaitersThanThreadsDoNotBlockTheMountAndCanBeInterrupted() throws IOException {
    try (Daemon _ = acquireLock(b.resolve("crowded"), "fcntl.flock(file, fcntl.LOCK_EX)")) {
      List<Daemon> waiters =
          IntStream.range(0, 100)
              .mapToObj(_ -> Command.of("flock", a.resolve("crowded"), "true").start())
              .toList();
      await().until(() -> a.metric("larder_lock_waiters") == 100);
      assertThat(Files.writeString(a.resolve("meanwhile"), "works")).hasContent("works");
      waiters.forEach(Daemon::close);
      assertThat(
              Command.of("flock", "--timeout", "0.2", a.resolve("crowded"), "true")
                  .run()
                  .exitCode())
          .isEqualTo(1);
      await().until(() -> a.metric("larder_lock_waiters") == 0);
    }
  }

  @Test
  void locksOfAFileClosedDuringAnOutageAreReleasedAfterIt() throws IOException {
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount partitioned =
            Larder.mount(
                volume.withMetaUrl(redis.url()),
                "--io-retries=0",
                "--attr-cache=1h",
                "--entry-cache=1h")) {
      Daemon holder =
          acquireLock(
              partitioned.resolve("outage"),
              "fcntl.lockf(file, fcntl.LOCK_EX); fcntl.flock(file, fcntl.LOCK_EX)");
      assertThat(partitioned.metric("larder_open_files")).isEqualTo(1);
      redis.setRule(_ -> FaultProxy.Action.CUT);
      holder.close();
      await().until(() -> partitioned.metric("larder_open_files") == 0);
      String take =
          "fcntl.lockf(file, fcntl.LOCK_NB | fcntl.LOCK_EX); fcntl.flock(file, fcntl.LOCK_NB |"
              + " fcntl.LOCK_EX)";
      assertThat(isFree(b.resolve("outage"), take)).isFalse();
      redis.setRule(_ -> FaultProxy.Action.PASS);
      await().until(() -> isFree(b.resolve("outage"), take));
      assertThat(partitioned.daemon().log()).doesNotContain("ran out");
    }
  }

  @Test
  void locksWaitersAndUnlinkedFilesSurviveAServerKillButNotTheSessionLease() throws IOException {
    try (Mount killed = Larder.mount(volume, "--heartbeat=2", "--outage-timeout=2");
        var unlinked = new RandomAccessFile(killed.resolve("gone").toFile(), "rw")) {
      String key = "i" + Files.getAttribute(killed.resolve("gone"), "unix:ino");
      unlinked.writeUTF("kept");
      unlinked.getFD().sync();
      Files.delete(killed.resolve("gone"));
      Daemon first = acquireLock(killed.resolve("leased"), "fcntl.lockf(file, fcntl.LOCK_EX)");
      try (Daemon second =
          requestLock(killed.resolve("leased"), "fcntl.lockf(file, fcntl.LOCK_EX)")) {
        await().until(() -> killed.metric("larder_lock_waiters") == 1);
        Larder.killServer(killed);
        unlinked.seek(0);
        assertThat(unlinked.readUTF()).isEqualTo("kept");
        assertThat(second.log()).isEmpty();
        first.close();
        second.untilLogged("held");

        killed.daemon().kill();
        assertThat(isFree(b.resolve("leased"), "fcntl.lockf(file, fcntl.LOCK_NB | fcntl.LOCK_EX)"))
            .isFalse();
        acquireLock(b.resolve("leased"), "fcntl.lockf(file, fcntl.LOCK_EX)").close();
        await().until(() -> RedisServer.call(volume.metaUrl(), "EXISTS", key).equals("0"));
      }
      assertThatThrownBy(unlinked::close).hasMessageContaining("not connected");
    }
  }
}
