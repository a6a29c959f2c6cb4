package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.MemoryVolume;
import io.larder.simulation.Seeds;
import io.larder.simulation.Simulator;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/**
 * Programs on three mounts make random calls, and each result is compared with a model. Meanwhile
 * servers are killed at their crash points, replies are lost, uploads and commits fail, and cache
 * disks are damaged, all independently, so faults also come two at a time.
 *
 * <p>A failure names its seed. {@code -Dlarder.seed=N} replays it, and logs each call.
 */
@ExtendWith(QuietLog.class)
class FileSystemModelTest {
  private static final int MOUNTS = 3;
  private static final int PROGRAMS_PER_MOUNT = 2;

  /** A run continues until this many servers have been killed. */
  private static final int CRASHES_PER_SEED = 60;

  @TempDir Path scratch;

  private long crashes;
  private long lostReplies;
  private long permanentFailures;
  private long damagedFiles;

  @Test
  void behavesLikeTheModelThroughCrashesAndFaults() {
    int seeds = Math.ceilDiv(SeedBatches.CRASH_POINTS, CRASHES_PER_SEED);
    SeedBatches.run(seeds, FileSystemModelTest.class, scratch, this::runAll);
  }

  static void main(String[] arguments) {
    var test = new FileSystemModelTest();
    test.scratch = Path.of(arguments[0]);
    SeedBatches.runBatch(arguments, test::runAll);
  }

  private void runAll(List<Long> seeds) {
    long startNanos = System.nanoTime();
    for (long seed : seeds) {
      run(seed);
    }

    System.out.printf(
        "%d seeds in %d s: %d crash points, %d lost replies, %d failed uploads and commits, %d"
            + " damaged files%n",
        seeds.size(),
        Duration.ofNanos(System.nanoTime() - startNanos).toSeconds(),
        crashes,
        lostReplies,
        permanentFailures,
        damagedFiles);
    assertThat(List.of(lostReplies, permanentFailures, damagedFiles))
        .allMatch(count -> count >= seeds.size() / 2);
  }

  @Test
  void aSeedReplaysItsRun() {
    Seeds.exactly(2).forEach(seed -> assertThat(run(seed)).isEqualTo(run(seed)));
  }

  private long run(long seed) {
    return Simulator.run(seed, this::simulate);
  }

  private void simulate(Simulator simulator) {
    var volume = new MemoryVolume(simulator.test()::now, SimulatedMount.BLOCK_BYTES);
    var model = new Model(simulator, volume);
    var mounts = new ArrayList<SimulatedMount>();
    var disk = FaultyDisk.under(scratch);
    for (int number = 0; number < MOUNTS; number++) {
      mounts.add(new SimulatedMount(simulator, volume, number == 0 ? disk : null));
      startFaults(model, mounts.getLast());
    }

    IntStream.range(0, MOUNTS * PROGRAMS_PER_MOUNT)
        .map(number -> number % MOUNTS)
        .mapToObj(
            number -> simulator.spawn(() -> runProgram(model, mounts.get(number), disk, mounts)))
        .toList()
        .forEach(CompletableFuture::join);

    disk.setBroken(false);
    model.nodes().stream()
        .filter(node -> !node.isDirectory)
        .forEach(new ModelFiles(model, mounts.getFirst())::closeAll);
    mounts.forEach(SimulatedMount::neverCrash);
    mounts.forEach(mount -> model.compareWith(mount.kernel, model.root));
    simulator.advance(Duration.ofSeconds(10));
    model.checkNothingIsLeft();

    for (SimulatedMount mount : mounts) {
      crashes += mount.crashes;
      lostReplies += mount.faults.lostReplies;
      permanentFailures += mount.faults.permanentFailures;
      mount.close();
    }
    damagedFiles += disk.damaged;
  }

  /** Some servers die while they take over, and some live long enough to fill their caches. */
  private static void startFaults(Model model, SimulatedMount mount) {
    mount.crashAfter(() -> model.random.nextInt(model.random.nextInt(3) == 0 ? 600 : 60));
    mount.faults.transientShare = model.random.nextDouble(0.06);
    mount.faults.permanentShare = model.random.nextDouble(0.08);
    mount.faults.whenDoomed = model::mayLoseWrites;
  }

  private static void runProgram(
      Model model, SimulatedMount mount, FaultyDisk disk, List<SimulatedMount> all) {
    var names = new ModelNames(model, mount);
    var files = new ModelFiles(model, mount);
    var locks = new ModelLocks(model, mount, files);
    Predicate<ModelNode.Handle> any = _ -> true;
    Predicate<ModelNode.Handle> writable = handle -> handle.file.writes();
    while (all.stream().mapToInt(each -> each.crashes).sum() < CRASHES_PER_SEED) {
      switch (model.random.nextInt(36)) {
        case 0, 1 -> names.atSomeName(files::create);
        case 2 -> names.atSomeName(names::lookup);
        case 3 -> names.atSomeName(model.random.nextBoolean() ? names::makeDirectory : names::link);
        case 4 -> names.atSomeName(names::remove);
        case 5 -> names.atSomeName(names::rename);
        case 6 -> names.atSomeName(names::changeAttributes);
        case 7 -> names.atSomeName(names::list);
        case 8, 9, 10, 11 -> files.open();
        case 12, 13, 14, 15 -> files.onSomeHandle(handle -> handle.file.reads(), files::read);
        case 16 -> files.onSomeHandle(writable, files::truncate);
        case 17 ->
            files.onSomeHandle(
                writable, model.random.nextBoolean() ? files::punchHole : files::copyInto);
        case 18 -> files.onSomeHandle(any, files::sync);
        case 19, 20, 21, 22 -> files.onSomeHandle(any, files::close);
        case 23, 24 -> files.onSomeHandle(any, locks::lock);
        case 25 -> disk.damageBlock(model.random);
        case 26 -> breakForAWhile(model, disk);
        default -> files.onSomeHandle(writable, files::write);
      }
      boolean pauses = model.random.nextInt(50) == 0; // Long enough for the timers that flush.
      model.simulator.advance(
          Duration.ofNanos(model.random.nextInt(pauses ? 2_000_000_000 : 1_000_000)));
    }
  }

  private static void breakForAWhile(Model model, FaultyDisk disk) {
    if (model.random.nextInt(4) == 0) {
      disk.setBroken(true);
      var _ =
          model
              .simulator
              .test()
              .after(Duration.ofMillis(model.random.nextInt(500)), () -> disk.setBroken(false));
    }
  }
}
