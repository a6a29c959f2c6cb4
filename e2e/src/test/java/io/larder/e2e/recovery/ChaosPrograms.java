package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static io.larder.testkit.Descriptor.APPEND;
import static io.larder.testkit.Descriptor.CREATE;
import static io.larder.testkit.Descriptor.EXCLUSIVE;
import static io.larder.testkit.Descriptor.READ;
import static io.larder.testkit.Descriptor.READ_WRITE;
import static io.larder.testkit.Descriptor.WRITE;
import static io.larder.testkit.Descriptor.callOrThrow;
import static io.larder.testkit.Descriptor.open;
import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.testkit.AsyncIo;
import io.larder.testkit.Command;
import io.larder.testkit.Descriptor;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.Syscalls;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Random;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.awaitility.core.ConditionTimeoutException;

/**
 * The programs that run on the mount of a {@link ChaosTest}. Each would detect a call that was
 * dropped, repeated or reordered. They check what was stored through the observer, a second mount
 * that gets no faults.
 */
final class ChaosPrograms {
  private static final int FILE_BYTES = 6 << 20;
  private static final int STABLE_FILES = 4;

  /** Enough names to fill more than two pages of a listing. */
  private static final int STABLE_NAMES = 2200;

  private static final int RENAME_NOREPLACE = 1;
  private static final int RENAME_EXCHANGE = 2;
  private static final Duration POLL = Duration.ofMillis(20);

  private final Path root;
  private final Path observer;
  private final long seed;
  private final Supplier<String> log;
  private final List<Program> programs = new ArrayList<>();
  private final Queue<Throwable> failures = new ConcurrentLinkedQueue<>();
  private volatile boolean running = true;

  ChaosPrograms(Path root, Path observer, long seed, Supplier<String> log) {
    this.log = log;
    this.root = root;
    this.observer = observer;
    this.seed = seed;
    Command.script(
            "mkdir stable listed; cd listed; seq \"$1\" | xargs -P 4 -n 500 touch", STABLE_NAMES)
        .in(observer)
        .output();
    IntStream.range(0, STABLE_FILES)
        .forEach(
            i ->
                DataSet.writeAt(
                    observer.resolve("stable/" + i), 0, SeededBytes.bytes(i, FILE_BYTES)));
  }

  void start() {
    run("read", 0, this::read);
    run("overwrite", 0, program -> overwrite(program, "overwritten", false));
    run("unlinked", 0, program -> overwrite(program, "unlinked", true));
    run("append", 0, this::append);
    run("async append", 0, this::appendAsynchronously);
    run("async overwrite", 0, this::overwriteDurably);
    run("rename", 1, this::rename);
    run("list", 0, this::list);
    count("flock", Descriptor::flock);
    count("fcntl", Descriptor::lockRange);
  }

  private void run(String name, double share, Consumer<Program> body) {
    var program = new Program(name, share, body);
    programs.add(program);
    program.thread.start();
  }

  /** One program's thread, and the number of steps that it has begun. */
  private final class Program {
    final Random random = new Random(seed * 100 + programs.size());
    final AtomicInteger steps = new AtomicInteger();
    final Thread thread;

    /** The fraction of the steps requested from {@link #awaitSteps} that this program must take. */
    final double share;

    volatile int pauseAtStep = Integer.MAX_VALUE;

    Program(String name, double share, Consumer<Program> body) {
      this.share = share;
      this.thread =
          Thread.ofPlatform()
              .daemon()
              .name(name)
              .uncaughtExceptionHandler((_, failure) -> failures.add(failure))
              .unstarted(() -> body.accept(this));
    }

    /** Pauses for a random time and counts a step. Returns false once the program should stop. */
    boolean step(int maxPauseMillis) {
      LockSupport.parkNanos(TimeUnit.MILLISECONDS.toNanos(random.nextInt(maxPauseMillis)));
      while (steps.get() >= pauseAtStep && haveNoFailures()) {
        LockSupport.parkNanos(POLL.toNanos());
      }
      steps.incrementAndGet();
      return running;
    }

    /**
     * Waits until the program has begun this many steps. The timeout applies to each step, not to
     * all of them together.
     */
    void awaitStep(int goal) {
      while (steps.get() < goal && haveNoFailures()) {
        int seen = steps.get();
        try {
          await().pollInterval(POLL).until(() -> steps.get() > seen || !haveNoFailures());
        } catch (ConditionTimeoutException e) {
          failures.add(new AssertionError(thread.getName() + " stands still in step " + seen, e));
        }
      }
    }
  }

  /**
   * Waits until the programs have made progress.
   *
   * <p>First, each program must finish a step while all the others run, which shows that none
   * starves. Then the rename program, and the owners of each lock on the mount, must take {@code
   * count} steps. Programs that have finished their share pause meanwhile, which leaves the CPUs to
   * the slow ones.
   */
  void awaitSteps(int count) {
    int[] before = programs.stream().mapToInt(program -> program.steps.get()).toArray();
    for (int i = 0; i < before.length; i++) {
      programs.get(i).awaitStep(before[i] + 2);
    }
    for (int i = 0; i < before.length; i++) {
      programs.get(i).pauseAtStep = before[i] + (int) Math.ceil(count * programs.get(i).share);
    }
    programs.forEach(program -> program.awaitStep(program.pauseAtStep));
    programs.forEach(program -> program.pauseAtStep = Integer.MAX_VALUE);
  }

  boolean haveNoFailures() {
    return failures.isEmpty();
  }

  /** Returns how many steps the threads of each name have taken. */
  Map<String, Integer> steps() {
    var steps = new TreeMap<String, Integer>();
    programs.forEach(
        program -> steps.merge(program.thread.getName(), program.steps.get(), Integer::sum));
    return steps;
  }

  void stopAndCheck() throws InterruptedException {
    running = false;
    for (Program program : programs) {
      assertThat(
              !haveNoFailures() || program.thread.join(Duration.ofMinutes(1)) || !haveNoFailures())
          .as("%s has ended; the log:%n%s", program.thread.getName(), log.get())
          .isTrue();
    }
    if (!haveNoFailures()) {
      throw new AssertionError("seed " + seed + "; the log:\n" + log.get(), failures.peek());
    }
  }

  private static void assertHolds(
      Descriptor file, int offset, int lengthBytes, byte[] whole, int fileBytes) {
    byte[] expected =
        Arrays.copyOfRange(
            whole, Math.min(offset, fileBytes), Math.min(offset + lengthBytes, fileBytes));
    assertThat(Arrays.mismatch(file.read(offset, lengthBytes), expected))
        .as("the first wrong byte from %d", offset)
        .isEqualTo(-1);
  }

  private void assertObserverSees(String name, byte[] whole, int fileBytes) {
    try (Descriptor file = open(observer.resolve(name), READ)) {
      assertHolds(file, 0, fileBytes + 1, whole, fileBytes);
    }
  }

  private void read(Program program) {
    Random random = program.random;
    List<byte[]> contents =
        IntStream.range(0, STABLE_FILES).mapToObj(i -> SeededBytes.bytes(i, FILE_BYTES)).toList();
    try (Descriptor kept = open(root.resolve("stable/0"), READ)) {
      while (program.step(20)) {
        int number = random.nextInt(STABLE_FILES);
        try (Descriptor file = open(root.resolve("stable/" + number), READ)) {
          assertHolds(
              file,
              random.nextInt(FILE_BYTES),
              random.nextInt(1 << 20),
              contents.get(number),
              FILE_BYTES);
        }
        assertHolds(kept, random.nextInt(FILE_BYTES), 4096, contents.getFirst(), FILE_BYTES);
      }
    }
  }

  /**
   * Overwrites a file without ever syncing it. Most writes go to one small range, where a stale
   * write would be noticed.
   */
  private void overwrite(Program program, String name, boolean unlinks) {
    Random random = program.random;
    byte[] model = new byte[FILE_BYTES];
    int length = 0;
    try (Descriptor file = open(root.resolve(name), READ_WRITE | CREATE | EXCLUSIVE)) {
      if (unlinks) {
        callOrThrow("unlink", root.resolve(name));
      }
      while (program.step(40)) {
        for (int burst = 0; burst < 20; burst++) {
          boolean large = random.nextInt(100) == 0;
          byte[] bytes =
              SeededBytes.bytes(
                  random.nextLong(), 1 + random.nextInt(large ? FILE_BYTES / 2 : 2000));
          int offset = random.nextInt(large ? FILE_BYTES / 2 : 100);
          file.write(offset, bytes);
          System.arraycopy(bytes, 0, model, offset, bytes.length);
          length = Math.max(length, offset + bytes.length);
        }
        assertHolds(
            file, random.nextBoolean() ? 0 : random.nextInt(length), 64 << 10, model, length);
      }
      assertHolds(file, 0, FILE_BYTES, model, length);
    }
    if (!unlinks) {
      assertObserverSees(name, model, length);
    }
  }

  private void append(Program program) {
    Random random = program.random;
    var model = new ByteArrayOutputStream();
    try (Descriptor file = open(root.resolve("appended"), WRITE | CREATE | APPEND)) {
      while (program.step(3)) {
        byte[] record = SeededBytes.bytes(random.nextLong(), 1 + random.nextInt(300));
        file.write(0, record);
        model.writeBytes(record);
      }
    }
    assertObserverSees("appended", model.toByteArray(), model.size());
  }

  /** Appends through {@code io_submit}, so each write becomes several concurrent requests. */
  private void appendAsynchronously(Program program) {
    Random random = program.random;
    Path path = root.resolve("async-appended");
    var model = new ByteArrayOutputStream();
    try (var io = new AsyncIo();
        Descriptor file = open(path, WRITE | CREATE | APPEND | Descriptor.DIRECT)) {
      while (program.step(200)) {
        if (model.size() > FILE_BYTES) {
          callOrThrow("fsync", file.fd());
          assertObserverSees("async-appended", model.toByteArray(), model.size());
          callOrThrow("ftruncate", file.fd(), 0);
          model.reset();
        }
        byte[] record = SeededBytes.bytes(random.nextLong(), 1 + random.nextInt(600_000));
        io.write(file, 0, record);
        model.writeBytes(record);
      }
    }
    assertObserverSees("async-appended", model.toByteArray(), model.size());
  }

  /**
   * Overwrites with {@code O_DSYNC}, so the observer must see each write as soon as it has
   * completed.
   */
  private void overwriteDurably(Program program) {
    Random random = program.random;
    byte[] model = new byte[1 << 20];
    DataSet.writeAt(root.resolve("async-overwritten"), 0, model);
    try (var io = new AsyncIo();
        Descriptor file =
            open(
                root.resolve("async-overwritten"),
                WRITE | Descriptor.DIRECT | Descriptor.DATA_SYNC)) {
      while (program.step(400)) {
        byte[] bytes = SeededBytes.bytes(random.nextLong(), 1 + random.nextInt(300_000));
        int offset = random.nextInt(model.length - bytes.length);
        io.write(file, offset, bytes);
        System.arraycopy(bytes, 0, model, offset, bytes.length);
        assertObserverSees("async-overwritten", model, model.length);
      }
    }
  }

  /**
   * Changes the namespace with calls that would fail, or undo themselves, if they were executed
   * twice.
   */
  private void rename(Program program) {
    Random random = program.random;
    Path latest = root.resolve("listed/latest");
    Path next = root.resolve("listed/next");
    Path directory = root.resolve("listed/directory");
    byte[] content = new byte[0];
    open(latest, WRITE | CREATE | EXCLUSIVE).close();
    while (program.step(10)) {
      content = SeededBytes.bytes(random.nextLong(), 1 + random.nextInt(10_000));
      try (Descriptor file = open(next, WRITE | CREATE | EXCLUSIVE)) {
        file.write(0, content);
      }
      callOrThrow("renameat2", Syscalls.AT_FDCWD, next, Syscalls.AT_FDCWD, latest, RENAME_EXCHANGE);
      callOrThrow("mkdir", directory, 0755);
      callOrThrow(
          "renameat2",
          Syscalls.AT_FDCWD,
          next,
          Syscalls.AT_FDCWD,
          directory.resolve("old"),
          RENAME_NOREPLACE);
      callOrThrow("link", directory.resolve("old"), directory.resolve("link"));
      callOrThrow("unlink", directory.resolve("old"));
      callOrThrow("unlink", directory.resolve("link"));
      callOrThrow("rmdir", directory);
      try (Descriptor file = open(latest, READ)) {
        assertHolds(file, 0, content.length + 1, content, content.length);
      }
    }
    assertObserverSees("listed/latest", content, content.length);
  }

  /** Lists a directory slowly, so that a listing is open during most kills. */
  private void list(Program program) {
    while (program.step(10)) {
      try (Stream<Path> entries = Files.list(root.resolve("listed"))) {
        List<String> stable =
            entries
                .peek(_ -> LockSupport.parkNanos(100_000))
                .map(entry -> entry.getFileName().toString())
                .filter(name -> name.matches("\\d+"))
                .toList();
        assertThat(List.of(stable.size(), Set.copyOf(stable).size())).containsOnly(STABLE_NAMES);
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  /**
   * Starts three lock owners, two on the mount and one on the observer. They increment a counter in
   * a file, which only the lock protects.
   */
  private void count(String name, BiConsumer<Descriptor, Boolean> locking) {
    var total = new AtomicInteger();
    var holders = new AtomicInteger();
    DataSet.writeAt(observer.resolve(name), 0, "%9d".formatted(0).getBytes(US_ASCII));
    for (Path mount : List.of(root, root, observer)) {
      run(
          mount.equals(root) ? name : name + " on the witness",
          0.5,
          program -> {
            try (Descriptor file = open(mount.resolve(name), READ_WRITE)) {
              while (program.step(60)) {
                locking.accept(file, true);
                assertThat(holders.incrementAndGet()).as("holders of the %s", name).isEqualTo(1);
                assertThat(new String(file.read(0, 10), US_ASCII).strip())
                    .isEqualTo(total.toString());
                file.write(0, "%9d".formatted(total.incrementAndGet()).getBytes(US_ASCII));
                holders.decrementAndGet();
                locking.accept(file, false);
              }
            }
          });
    }
  }
}
