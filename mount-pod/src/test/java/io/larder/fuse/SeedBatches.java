package io.larder.fuse;

import io.larder.simulation.Seeds;
import io.larder.testkit.Command;
import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.Gatherers;
import java.util.stream.Stream;

/** Runs the seeds of a model test, whose number follows {@code -Dlarder.crash.points}. */
final class SeedBatches {
  static final int CRASH_POINTS = Integer.getInteger("larder.crash.points", 1200);

  /**
   * The JVM never frees a virtual thread that was killed while it waited for a monitor, nor the
   * server that it refers to. That is about 50 MB for each seed, so a long run uses several JVMs.
   */
  private static final int SEEDS_PER_JVM = 40;

  private SeedBatches() {}

  /**
   * The test's {@code main} gets the scratch directory and then the seeds, for {@link #runBatch}.
   */
  static void run(int count, Class<?> test, Path scratch, Consumer<List<Long>> runAll) {
    List<Long> seeds = Seeds.exactly(count).boxed().toList();
    if (seeds.size() <= SEEDS_PER_JVM) {
      runAll.accept(seeds);
    } else {
      seeds.stream()
          .gather(Gatherers.windowFixed(SEEDS_PER_JVM))
          .forEach(batch -> runInOwnJvm(test, scratch, batch));
    }
  }

  private static void runInOwnJvm(Class<?> test, Path scratch, List<Long> seeds) {
    System.out.println(
        Command.of(
                Path.of(System.getProperty("java.home"), "bin", "java"),
                ManagementFactory.getRuntimeMXBean().getInputArguments(),
                "-cp",
                System.getProperty("java.class.path"),
                test.getName(),
                scratch,
                seeds)
            .output());
  }

  static void runBatch(String[] arguments, Consumer<List<Long>> runAll) {
    new QuietLog().beforeAll(null);
    runAll.accept(Stream.of(arguments).skip(1).map(Long::valueOf).toList());
  }
}
