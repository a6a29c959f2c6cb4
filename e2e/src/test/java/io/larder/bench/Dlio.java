package io.larder.bench;

import com.google.gson.JsonElement;
import com.google.gson.JsonParser;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;

/**
 * Runs DLIO's training workloads, scaled down to a gigabyte of data, and reports the accelerator's
 * utilisation. The simulated accelerator asks for about 2 GB/s. At a tenth of that, every product
 * keeps it busy.
 */
public final class Dlio {
  private static final int EPOCHS = 4;
  private static final int KILL_DELAY_MILLIS = 500;

  /**
   * Runs DLIO, and drops the pages of the files in {@code DROP_PAGES_IN} before it starts to time
   * an epoch. An epoch is so short that another process would drop them too late.
   */
  private static final String LAUNCHER =
      """
      import os
      from dlio_benchmark.main import main
      from dlio_benchmark.utils.statscounter import StatsCounter

      start_train = StatsCounter.start_train

      def drop_pages_and_start_train(stats, epoch):
          if directory := os.environ.get("DROP_PAGES_IN"):
              for entry in os.scandir(directory):
                  with open(entry, "rb") as file:
                      os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
          start_train(stats, epoch)

      StatsCounter.start_train = drop_pages_and_start_train
      main()
      """;

  /**
   * One of DLIO's workloads, with the settings that scale it down.
   *
   * @param hasLargeShards whether a warm mount of Larder is given {@code --passthrough}
   */
  private record Workload(
      String title, String name, boolean hasLargeShards, List<String> settings) {}

  private static final List<Workload> WORKLOADS =
      List.of(
          new Workload(
              "ResNet-50",
              "resnet50_h100",
              true,
              List.of(
                  // A batch is 400 samples of 115 KB.
                  "train.computation_time=0.0224",
                  "dataset.num_files_train=32",
                  "dataset.num_samples_per_file=300",
                  "reader.read_threads=2",
                  "reader.computation_threads=2",
                  "reader.file_shuffle=seed")),
          new Workload(
              "3D U-Net",
              "unet3d_h100",
              false,
              List.of(
                  // A batch is 7 samples of 9 MB.
                  "train.computation_time=0.0323",
                  "dataset.num_files_train=126",
                  "dataset.record_length=9162539",
                  "dataset.record_length_stdev=4271363",
                  "reader.read_threads=2",
                  "workflow.checkpoint=False")));

  private final BenchFixture fixture = new BenchFixture(Plan.FULL);
  private final Target disk = Target.disk(fixture.disk);
  private final Workload workload;
  private final DelayProxy store = fixture.delayedStore();
  private final long bytes;

  private Dlio(Workload workload) {
    this.workload = workload;
    command(disk, Machine.scratch("dlio"), "workflow.generate_data=True", "workflow.train=False")
        .output();
    try (Mount writer = fixture.volume.juiceFsWriter()) {
      Command.of("cp", "-r", disk.root().resolve("data"), writer.root()).output();
    }
    bytes = filesOf(disk).stream().mapToLong(file -> file.toFile().length()).sum();
  }

  public static void main(String[] arguments) {
    var lines =
        new ArrayList<>(
            List.of(
                "| Workload | Cache | Utilisation, % | From S3 in each epoch, MB |",
                "|---|---|---|---|"));
    WORKLOADS.stream()
        .filter(workload -> arguments.length == 0 || workload.name().startsWith(arguments[0]))
        .forEach(workload -> new Dlio(workload).measure(lines));
    lines.forEach(System.out::println);
    System.exit(0);
  }

  private void measure(List<String> lines) {
    Medium.MEMORY.place(disk.root());
    lines.add(train("Local disk, in memory", disk, false, () -> {}));
    lines.add(trainWarm("Larder, warm", Product.LARDER, workload.hasLargeShards()));
    lines.add(trainWarm("JuiceFS, warm", Product.JUICEFS, false));
    lines.add(trainWithHalf("Larder, half the data", Product.LARDER));
    lines.add(trainWithHalf("JuiceFS, half the data", Product.JUICEFS));
    lines.add(trainFromGroup("Larder, a group of 3 that loses a member in the third epoch"));
  }

  private Target mount(Product product, Object... flags) {
    return fixture.mountWithEmptyCache(
        product,
        fixture.volume,
        BenchFixture.Flags.TUNED.of(product),
        "--bucket",
        store.url(),
        flags);
  }

  private String trainWarm(String title, Product product, boolean isPassedThrough) {
    try (Target target = mount(product, isPassedThrough ? List.of("--passthrough") : List.of())) {
      target.warmup(target.root().resolve("data"));
      return train(title, target, isPassedThrough, () -> {});
    }
  }

  private String trainWithHalf(String title, Product product) {
    try (Target target = mount(product, "--cache-size=" + (bytes >> 21))) {
      return train(title, target, false, () -> {});
    }
  }

  private String trainFromGroup(String title) {
    List<Daemon> members =
        Larder.inParallel(
            List.of(1, 2, 3), _ -> Larder.cacheServer(fixture.volume, "--bucket", store.url()));
    try (Target client =
        mount(Product.LARDER, "--cache-group=gpu", "--no-sharing", "--cache-size=0")) {
      return train(
          title,
          client,
          false,
          () ->
              CompletableFuture.delayedExecutor(KILL_DELAY_MILLIS, TimeUnit.MILLISECONDS)
                  .execute(members.getFirst()::kill));
    } finally {
      members.forEach(Daemon::kill);
    }
  }

  private static List<Path> filesOf(Target target) {
    return Command.of("find", target.root().resolve("data/train"), "-type", "f")
        .output()
        .lines()
        .map(Path::of)
        .toList();
  }

  /**
   * Returns the command that runs DLIO. MPI is set to stay within one process, so it opens no port.
   */
  private Command command(Target target, Path output, String... settings) {
    return Command.of(
            Machine.CACHE.resolve("dlio/bin/python"),
            "-c",
            LAUNCHER,
            "workload=" + workload.name(),
            Stream.of(
                    workload.settings(),
                    List.of(settings),
                    List.of(
                        "dataset.data_folder=" + target.root().resolve("data"),
                        "output.folder=" + output))
                .flatMap(List::stream)
                .map(setting -> "++workload." + setting)
                .toList())
        .in(output)
        .withEnv("OMPI_MCA_ess_singleton_isolated", "1")
        .withEnv("OMPI_MCA_btl", "self")
        .withEnv("DFTRACER_ENABLE", "0")
        .withEnv(
            "DROP_PAGES_IN",
            target.mount() == null ? "" : target.root().resolve("data/train").toString())
        .withEnv("PATH", Machine.CACHE.resolve("dlio/bin") + ":" + System.getenv("PATH"))
        .withEnv("OMPI_MCA_pml", "ob1");
  }

  /**
   * Trains, and returns a row of the table. The first epoch is not counted, as it fills the caches
   * that were not warmed. A real data set is larger than memory, so a mount's pages are dropped
   * before each epoch.
   */
  private String train(
      String title, Target target, boolean isPassedThrough, Runnable atThirdEpoch) {

    Path output = Machine.scratch("dlio");
    Command.of("sync").output();
    Daemon job = command(target, output, "train.epochs=" + EPOCHS).start();
    long downloaded = 0;
    for (int epoch = 1; epoch < EPOCHS; epoch++) {
      job.untilLogged("Ending epoch " + epoch);

      if (epoch == 1) {
        downloaded = store.responseBytes();
      } else if (epoch == 2) {
        atThirdEpoch.run();
      }
    }
    LoadRun.require(job.awaitExit() == 0, job.log());
    if (isPassedThrough) {
      LoadRun.require(
          target.passthroughOpens() > 0 && (double) target.bytesServed() < 0.01 * (double) bytes,
          "the shards were not passed through");
    } else if (target.mount() != null) {
      LoadRun.require(
          (double) target.bytesServed() > 0.8 * EPOCHS * (double) bytes,
          "the page cache had much of the data");
    }
    try {
      List<Double> epochs =
          JsonParser.parseString(Files.readString(output.resolve("summary.json")))
              .getAsJsonObject()
              .getAsJsonObject("metric")
              .getAsJsonArray("train_au_percentage")
              .asList()
              .stream()
              .skip(1)
              .map(JsonElement::getAsDouble)
              .toList();
      String line =
          "| %s | %s | %s | %d |"
              .formatted(
                  workload.title(),
                  title,
                  Spread.of(epochs),
                  (store.responseBytes() - downloaded) / (EPOCHS - 1) / 1_000_000);
      System.err.println(line);
      return line;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
