package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static io.larder.testkit.Descriptor.APPEND;
import static io.larder.testkit.Descriptor.CREATE;
import static io.larder.testkit.Descriptor.EXCLUSIVE;
import static io.larder.testkit.Descriptor.READ;
import static io.larder.testkit.Descriptor.READ_WRITE;
import static io.larder.testkit.Descriptor.WRITE;
import static io.larder.testkit.Descriptor.check;
import static io.larder.testkit.Descriptor.open;
import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;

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
 * What runs on the mount of a {@link ChaosTest}. Each would notice a call that was dropped,
 * repeated or reordered. The witness is a second mount, which nothing disturbs.
 */
final class ChaosPrograms {
  private static final int FILE_BYTES = 6 << 20;
  private static final int STABLE_FILES = 4;

  /** More than two pages of a listing. */
  private static final int STABLE_NAMES = 2200;

  private static final int RENAME_NOREPLACE = 1;
  private static final int RENAME_EXCHANGE = 2;
  private static final Duration POLL = Duration.ofMillis(20);

  private final Path root;
  private final Path witness;
  private final long seed;
  private final Supplier<String> log;
  private final List<Program> programs = new ArrayList<>();
  private final Queue<Throwable> failures = new ConcurrentLinkedQueue<>();
  private volatile boolean running = true;

  ChaosPrograms(Path root, Path witness, long seed, Supplier<String> log) {
    this.log = log;
    this.root = root;
    this.witness = witness;
    this.seed = seed;
    Command.script(
            "mkdir stable listed; cd listed; seq \"$1\" | xargs -P 4 -n 500 touch", STABLE_NAMES)
        .in(witness)
        .output();
    IntStream.range(0, STABLE_FILES)
        .forEach(
            i -> DataSet.put(witness.resolve("stable/" + i), 0, SeededBytes.bytes(i, FILE_BYTES)));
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

  /** One thread, and the steps that it has begun. */
  private final class Program {
    final Random random = new Random(seed * 100 + programs.size());
    final AtomicInteger steps = new AtomicInteger();
    final Thread thread;

    /** Its part of the steps that {@link #awaitSteps} asks for. */
    final double share;

    volatile int restsAt = Integer.MAX_VALUE;

    Program(String name, double share, Consumer<Program> body) {
      this.share = share;
      this.thread =
          Thread.ofPlatform()
              .daemon()
              .name(name)
              .uncaughtExceptionHandler((_, failure) -> failures.add(failure))
              .unstarted(() -> body.accept(this));
    }

    /** Counts a step, and says whether to take it. */
    boolean step(int maxPauseMillis) {
      LockSupport.parkNanos(TimeUnit.MILLISECONDS.toNanos(random.nextInt(maxPauseMillis)));
      while (steps.get() >= restsAt && areWell()) {
        LockSupport.parkNanos(POLL.toNanos());
      }
      steps.incrementAndGet();
      return running;
    }

    /** Fails if any one step takes too long, however many there are. */
    void awaitStep(int goal) {
      while (steps.get() < goal && areWell()) {
        int seen = steps.get();
        try {
          await().pollInterval(POLL).until(() -> steps.get() > seen || !areWell());
        } catch (ConditionTimeoutException e) {
          failures.add(new AssertionError(thread.getName() + " stands still in step " + seen, e));
        }
      }
    }
  }

  /**
   * Waits until each program has ended a step while all the others run, so none starves. Then waits
   * for this many steps of the rename program and of each lock's owners on the mount. Those that
   * have done their part rest meanwhile, which leaves the processors to the slow ones.
   */
  void awaitSteps(int count) {
    int[] before = programs.stream().mapToInt(program -> program.steps.get()).toArray();
    for (int i = 0; i < before.length; i++) {
      programs.get(i).awaitStep(before[i] + 2);
    }
    for (int i = 0; i < before.length; i++) {
      programs.get(i).restsAt = before[i] + (int) Math.ceil(count * programs.get(i).share);
    }
    programs.forEach(program -> program.awaitStep(program.restsAt));
    programs.forEach(program -> program.restsAt = Integer.MAX_VALUE);
  }

  boolean areWell() {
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
      assertThat(!areWell() || program.thread.join(Duration.ofMinutes(1)) || !areWell())
          .as("%s has ended; the log:%n%s", program.thread.getName(), log.get())
          .isTrue();
    }
    if (!areWell()) {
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

  private void assertWitnessSees(String name, byte[] whole, int fileBytes) {
    try (Descriptor file = open(witness.resolve(name), READ)) {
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

  /** Never syncs. Most writes go to one small spot, where a stale one would show. */
  private void overwrite(Program program, String name, boolean unlinks) {
    Random random = program.random;
    byte[] model = new byte[FILE_BYTES];
    int length = 0;
    try (Descriptor file = open(root.resolve(name), READ_WRITE | CREATE | EXCLUSIVE)) {
      if (unlinks) {
        check("unlink", root.resolve(name));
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
      assertWitnessSees(name, model, length);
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
    assertWitnessSees("appended", model.toByteArray(), model.size());
  }

  /** Each write is several requests at once. */
  private void appendAsynchronously(Program program) {
    Random random = program.random;
    Path path = root.resolve("async-appended");
    var model = new ByteArrayOutputStream();
    try (var io = new AsyncIo();
        Descriptor file = open(path, WRITE | CREATE | APPEND | Descriptor.DIRECT)) {
      while (program.step(200)) {
        if (model.size() > FILE_BYTES) {
          check("fsync", file.fd());
          assertWitnessSees("async-appended", model.toByteArray(), model.size());
          check("ftruncate", file.fd(), 0);
          model.reset();
        }
        byte[] record = SeededBytes.bytes(random.nextLong(), 1 + random.nextInt(600_000));
        io.write(file, 0, record);
        model.writeBytes(record);
      }
    }
    assertWitnessSees("async-appended", model.toByteArray(), model.size());
  }

  /** The witness must see each write as soon as it has completed. */
  private void overwriteDurably(Program program) {
    Random random = program.random;
    byte[] model = new byte[1 << 20];
    DataSet.put(root.resolve("async-overwritten"), 0, model);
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
        assertWitnessSees("async-overwritten", model, model.length);
      }
    }
  }

  /** Each of these calls would fail, or undo itself, if it were made twice. */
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
      check("renameat2", Syscalls.AT_FDCWD, next, Syscalls.AT_FDCWD, latest, RENAME_EXCHANGE);
      check("mkdir", directory, 0755);
      check(
          "renameat2",
          Syscalls.AT_FDCWD,
          next,
          Syscalls.AT_FDCWD,
          directory.resolve("old"),
          RENAME_NOREPLACE);
      check("link", directory.resolve("old"), directory.resolve("link"));
      check("unlink", directory.resolve("old"));
      check("unlink", directory.resolve("link"));
      check("rmdir", directory);
      try (Descriptor file = open(latest, READ)) {
        assertHolds(file, 0, content.length + 1, content, content.length);
      }
    }
    assertWitnessSees("listed/latest", content, content.length);
  }

  /** Slowly, so that most kills find a listing open. */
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

  /** Two owners on the mount and one on the witness add to a number that only the lock protects. */
  private void count(String name, BiConsumer<Descriptor, Boolean> locking) {
    var total = new AtomicInteger();
    var inside = new AtomicInteger();
    DataSet.put(witness.resolve(name), 0, "%9d".formatted(0).getBytes(US_ASCII));
    for (Path mount : List.of(root, root, witness)) {
      run(
          mount.equals(root) ? name : name + " on the witness",
          0.5,
          program -> {
            try (Descriptor file = open(mount.resolve(name), READ_WRITE)) {
              while (program.step(60)) {
                locking.accept(file, true);
                assertThat(inside.incrementAndGet()).as("holders of the %s", name).isEqualTo(1);
                assertThat(new String(file.read(0, 10), US_ASCII).strip())
                    .isEqualTo(total.toString());
                file.write(0, "%9d".formatted(total.incrementAndGet()).getBytes(US_ASCII));
                inside.decrementAndGet();
                locking.accept(file, false);
              }
            }
          });
    }
  }
}
