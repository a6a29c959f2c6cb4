package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.bucket.SimulatedBucketRuntime;
import io.larder.base.metrics.Metric;
import io.larder.os.Errno;
import io.larder.simulation.Seeds;
import io.larder.simulation.Simulator;
import io.larder.testkit.SeededBytes;
import io.larder.vfs.model.RenameMode;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.random.RandomGenerator;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/**
 * Programs on a writable mount of a bucket make random calls, and each result and each change of
 * the bucket is compared with a model. Meanwhile servers are killed at their crash points,
 * responses are lost, parts arrive late and uploads are aborted.
 *
 * <p>With an odd seed several programs run at once, and no call may fail. With an even seed there
 * is one program, and either the bucket refuses some requests or the scratch space is too small.
 *
 * <p>A failure names its seed. {@code -Dlarder.seed=N} replays it, and logs each call and request.
 */
@ExtendWith(QuietLog.class)
class BucketModelTest {
  private static final int CRASHES_PER_SEED = 40;
  private static final int PROGRAMS = 3;

  /** A run ends with this many calls and no crash, so that no upload has an excuse to be left. */
  private static final int LAST_CALLS = 90;

  private static final Duration LIST_CACHE = Duration.ofSeconds(10);

  /** A mount begins an upload anew only once in each step, so the rule must not strike twice. */
  private static final Duration LIFECYCLE_PERIOD = Duration.ofSeconds(5);

  @TempDir Path scratch;

  private final Map<String, Long> totals = new TreeMap<>();

  @Test
  void behavesLikeTheModelThroughCrashesAndFaults() {
    int seeds = Math.ceilDiv(SeedBatches.CRASH_POINTS, 100);
    SeedBatches.run(seeds, BucketModelTest.class, scratch, this::runAll);
  }

  static void main(String[] arguments) {
    var test = new BucketModelTest();
    test.scratch = Path.of(arguments[0]);
    SeedBatches.runBatch(arguments, test::runAll);
  }

  private void runAll(List<Long> seeds) {
    var failures = new ArrayList<AssertionError>();
    for (long seed : seeds) {
      try {
        run(seed);
      } catch (AssertionError e) {
        System.out.println(e.getMessage());
        failures.add(e);
      }
    }
    System.out.println(seeds.size() + " seeds: " + totals);
    if (!failures.isEmpty()) {
      throw failures.getFirst();
    } else if (seeds.size() >= 10) {
      assertThat(totals).allSatisfy((_, count) -> assertThat(count).isPositive());
    }
  }

  @Test
  void aSeedReplaysItsRun() {
    Seeds.exactly(2).forEach(seed -> assertThat(run(seed)).isEqualTo(run(seed)));
  }

  @Test
  void aStreamsCopiesMakeRoomForItsLargeParts() {
    Simulator.run(
        1,
        simulator -> {
          var bucket = new FaultyBucket(simulator);
          // The last parts have 1 MiB, and the copies leave less than that.
          byte[] bytes = SeededBytes.bytes(1, 4 << 20);
          try (var mount =
              new SimulatedMount(simulator, bucket, FaultyDisk.under(scratch), "scratch-size=2M")) {
            FakeFile file = mount.kernel.create(FakeKernel.ROOT, "a", FakeFile.O_WRONLY);
            for (int at = 0; at < bytes.length; at += 1 << 16) {
              file.write(at, Arrays.copyOfRange(bytes, at, at + (1 << 16)));
              simulator.advance(Duration.ofMillis(100));
            }
            file.close();
            assertThat(bucket.objects.needsEqualParts()).isFalse();
            assertThat(bucket.objects.bytesOf("a")).isEqualTo(bytes);
          }
        });
  }

  /** The server dies at each step after the refusal of one copy, while it deletes the others. */
  @Test
  void aDirectorysRenameThatWasGivenUpLosesNoObject() {
    LongStream.range(0, 30)
        .forEach(points -> Simulator.run(points, simulator -> renameAndGiveUp(simulator, points)));
  }

  private static void renameAndGiveUp(Simulator simulator, long points) {
    var bucket = new FaultyBucket(simulator);
    List<String> names = List.of("1", "2", "3", "4");
    names.forEach(name -> bucket.objects.put("a/" + name, MemorySegment.ofArray(new byte[] {1})));
    try (var mount = new SimulatedMount(simulator, bucket, null)) {
      var _ = mount.kernel.lookup(FakeKernel.ROOT, "a").orElseThrow();
      bucket.checkEachChange(
          key ->
              mount.faults.permanentShare =
                  bucket.objects.keys().size() == 5 && mount.faults.permanentFailures == 0 ? 1 : 0);
      bucket.whenRefused =
          _ -> {
            mount.faults.permanentShare = 0;
            mount.crashOnceAfter(points);
          };
      int errno =
          FuseError.of(
              () ->
                  mount.kernel.rename(
                      FakeKernel.ROOT, "a", FakeKernel.ROOT, "b", RenameMode.REPLACE));
      assertThat(bucket.objects.keys())
          .containsAll(names.stream().map(name -> (errno == 0 ? "b/" : "a/") + name).toList());
    }
  }

  /** The server dies at each step between the refusal of the file's upload and its reply. */
  @Test
  void aRenameWhoseUploadFailedDoesNotMoveTheOldObject() {
    LongStream.range(0, 12)
        .forEach(
            points ->
                Simulator.run(
                    points,
                    simulator -> {
                      var bucket = new FaultyBucket(simulator);
                      byte[] fresh = {2, 2};
                      bucket.objects.put("a", MemorySegment.ofArray(new byte[] {1}));
                      try (var mount = new SimulatedMount(simulator, bucket, null)) {
                        long inode =
                            mount.kernel.lookup(FakeKernel.ROOT, "a").orElseThrow().inode();
                        mount.kernel.open(inode, FakeFile.O_WRONLY).write(0, fresh);
                        mount.faults.permanentShare = 1;
                        bucket.whenRefused =
                            _ -> {
                              mount.faults.permanentShare = 0;
                              mount.crashOnceAfter(points);
                            };
                        int errno =
                            FuseError.of(
                                () ->
                                    mount.kernel.rename(
                                        FakeKernel.ROOT,
                                        "a",
                                        FakeKernel.ROOT,
                                        "b",
                                        RenameMode.REPLACE));
                        assertThat(errno).isIn(0, Errno.EIO);
                        assertThat(bucket.objects.bytesOf("b"))
                            .isEqualTo(errno == 0 ? fresh : null);
                      }
                    }));
  }

  private long run(long seed) {
    return Simulator.run(seed, simulator -> new Run(simulator, seed).play());
  }

  private void count(String what, long count) {
    totals.merge(what, count, Long::sum);
  }

  private final class Run {
    private final Simulator simulator;
    private final RandomGenerator random;
    private final FaultyBucket bucket;
    private final FaultyDisk disk;
    private final String[] flags;
    private final SimulatedMount mount;
    private final BucketModel model;
    private final BucketModelFiles files;
    private final BucketModelNames names;
    private final int programs;
    private Duration lastExpiry = Duration.ZERO;
    private int calls;

    Run(Simulator simulator, long seed) {
      boolean lacksScratch = seed % 6 == 0;
      this.simulator = simulator;
      this.random = simulator.random();
      this.programs = seed % 2 == 0 ? 1 : PROGRAMS;
      this.bucket = new FaultyBucket(simulator);
      this.disk = random.nextInt(3) == 0 ? null : FaultyDisk.under(scratch);
      boolean hasPosixMetadata = random.nextBoolean();
      this.flags =
          new String[] {
            "list-cache=" + LIST_CACHE.toSeconds() + "s",
            "scratch-size=" + (lacksScratch ? "128K" : "1G"),
            "posix-metadata=" + hasPosixMetadata
          };
      addObjects();
      this.mount = new SimulatedMount(simulator, bucket, disk, flags);
      this.model = new BucketModel(simulator, bucket, mount, hasPosixMetadata, lacksScratch);
      this.files = new BucketModelFiles(model);
      this.names = new BucketModelNames(model, files, () -> simulator.advance(LIST_CACHE));
      mount.faults.transientShare = random.nextDouble(0.06);
      mount.faults.permanentShare = programs > 1 || lacksScratch ? 0 : random.nextDouble(0.06);
    }

    private void addObjects() {
      for (String key : List.of("a", "b/", "b/a", "b/d")) {
        byte[] bytes =
            new byte[key.endsWith("/") ? 0 : random.nextInt(8 * SimulatedBucketRuntime.PART_BYTES)];
        random.nextBytes(bytes);
        bucket.objects.put(key, MemorySegment.ofArray(bytes));
      }
    }

    void play() {
      // Some servers die while they take over, and some live long enough to finish a large rename.
      mount.crashAfter(() -> random.nextInt(random.nextInt(3) == 0 ? 1000 : 100));
      runProgramsUntil(() -> mount.crashes >= CRASHES_PER_SEED);
      mount.neverCrash();
      // A crash may have cut off the beginning or the abort of any of these.
      bucket.unknownUploads.addAll(bucket.objects.uploads());
      int lastCall = calls + LAST_CALLS;
      runProgramsUntil(() -> calls >= lastCall);
      files.closeAll();
      model.compareWith(mount.kernel, FakeKernel.ROOT, model.root);
      simulator.advance(Duration.ofSeconds(10));
      checkNothingIsLeft();
      try (var other = new SimulatedMount(simulator, bucket, null, flags)) {
        model.compareWith(other.kernel, FakeKernel.ROOT, model.root);
      }
      count("calls", calls);
      count("crashes", mount.crashes);
      count("lost responses", mount.faults.lostReplies);
      count("refusals", mount.faults.permanentFailures);
      count("spoiled files", files.spoiled);
      count("renames of directories with writers", names.busyRenames);
      mount.close();
    }

    private void checkNothingIsLeft() {
      model.checkKeys();
      assertThat(bucket.objects.uploads())
          .as("the unfinished uploads")
          .isSubsetOf(bucket.unknownUploads);
      assertThat(mount.metrics.total(Metric.SCRATCH_BYTES)).as("the scratch bytes").isZero();
      if (disk != null) {
        assertThat(disk.scratchFiles()).as("the scratch files").isEmpty();
      }
    }

    private void runProgramsUntil(BooleanSupplier isOver) {
      Runnable program =
          () -> {
            while (!isOver.getAsBoolean()) {
              calls++;
              makeCall();
              simulator.advance(
                  Duration.ofNanos(
                      random.nextInt(random.nextInt(50) == 0 ? 2_000_000_000 : 3_000_000)));
            }
          };
      Stream.generate(() -> simulator.spawn(program))
          .limit(programs)
          .toList()
          .forEach(CompletableFuture::join);
    }

    private void makeCall() {
      switch (random.nextInt(48)) {
        case 0, 1, 2 -> names.atSomeName(names::create);
        case 3 -> names.atSomeName(names::makeDirectory);
        case 4 -> names.atSomeName(random.nextBoolean() ? names::makeSymlink : model::lookUp);
        case 5, 6 -> names.atSomeName(names::remove);
        case 7, 8, 9, 10 -> names.rename();
        case 11, 12 -> names.chmod();
        case 13, 36 -> names.atSomeName(names::list);
        case 14, 15, 16, 17 -> files.open();
        case 18, 19, 20, 21, 22, 23 -> files.read();
        case 24, 25 -> files.onSomeWriter(files::truncate);
        case 26 -> files.truncateByPath();
        case 27 -> files.onSomeWriter(files::writeIntoLength);
        case 28 -> files.onSomeWriter(files::allocate);
        case 29 -> files.onSomeWriter(files::sync);
        case 30 -> files.onSomeWriter(files::closeInChild);
        case 31, 32, 33, 34 -> files.close();
        case 35 -> expireUploads();
        default -> files.onSomeWriter(files::write);
      }
    }

    private void expireUploads() {
      // The upload of a rename's copy is too young for any rule.
      if (simulator.elapsed().minus(lastExpiry).compareTo(LIFECYCLE_PERIOD) > 0
          && model.root.tree().allMatch(node -> node.arriving.isEmpty())) {
        lastExpiry = simulator.elapsed();
        count("expired uploads", bucket.objects.uploads().size());
        bucket.objects.uploads().forEach(bucket.objects::abort);
      }
    }
  }
}
