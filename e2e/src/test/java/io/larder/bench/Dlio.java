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
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * Runs DLIO's training workloads for one H100, scaled down to a gigabyte of data, and reports the
 * accelerator's utilisation.
 */
public final class Dlio {
  private static final int EPOCHS = 4;

  /** One of DLIO's workloads, with the settings that scale it down. */
  private record Workload(String title, String name, List<String> settings) {}

  private static final List<Workload> WORKLOADS =
      List.of(
          new Workload(
              "ResNet-50",
              "resnet50_h100",
              List.of(
                  "dataset.num_files_train=32",
                  "dataset.num_samples_per_file=300",
                  "reader.read_threads=2",
                  "reader.computation_threads=2",
                  "reader.file_shuffle=seed")),
          new Workload(
              "3D U-Net",
              "unet3d_h100",
              List.of(
                  "dataset.num_files_train=126",
                  "dataset.record_length=9162539",
                  "dataset.record_length_stdev=4271363",
                  "reader.read_threads=2",
                  "workflow.checkpoint=False")));

  private final BenchFixture fixture = new BenchFixture();
  private final Workload workload;
  private final DelayProxy store = fixture.delayedStore();
  private final long bytes;

  private Dlio(Workload workload) {
    this.workload = workload;
    command(
            fixture.disk,
            Machine.scratch("dlio"),
            "workflow.generate_data=True",
            "workflow.train=False")
        .output();
    try (Mount writer = fixture.volume.juiceFsWriter()) {
      Command.of("cp", "-r", fixture.disk.root().resolve("data"), writer.root()).output();
    }
    bytes = filesOf(fixture.disk).stream().mapToLong(file -> file.toFile().length()).sum();
  }

  public static void main(String[] arguments) {
    var lines =
        new ArrayList<>(
            List.of(
                "| Workload | Cache | Utilisation, % | From S3 in each epoch, MB |",
                "|---|---|---|---|"));
    WORKLOADS.forEach(workload -> new Dlio(workload).measure(lines));
    lines.forEach(System.out::println);
    System.exit(0);
  }

  private void measure(List<String> lines) {
    lines.add(train("Local disk, in memory", fixture.disk, () -> {}));
    for (boolean isWarm : List.of(true, false)) {
      String kind = isWarm ? ", warm" : ", half the data";
      Supplier<List<Object>> flags =
          () ->
              List.of(
                  "--bucket",
                  store.url(),
                  "--cache-dir",
                  Machine.scratch("cache"),
                  "--cache-size=" + (isWarm ? 100_000 : bytes >> 21));
      try (Target larder = fixture.larder(fixture.volume, BenchFixture.TRAINING, flags.get());
          Target juicefs =
              fixture.juicefs(fixture.volume, BenchFixture.JUICEFS_TUNED, flags.get())) {
        lines.add(train("Larder" + kind, larder, () -> {}));
        lines.add(train("JuiceFS" + kind, juicefs, () -> {}));
      }
    }
    List<Daemon> members =
        Larder.inParallel(
            List.of(1, 2, 3), _ -> Larder.cacheServer(fixture.volume, "--bucket", store.url()));
    try (var client =
        new Target(
            Larder.groupClient(
                fixture.volume,
                BenchFixture.TRAINING,
                "--bucket",
                store.url(),
                "--cache-size=0"))) {
      lines.add(
          train(
              "Larder, a group of 3 that loses a member in the third epoch",
              client,
              () ->
                  CompletableFuture.delayedExecutor(2, TimeUnit.SECONDS)
                      .execute(members.getFirst()::kill)));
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
            Machine.CACHE.resolve("dlio/bin/dlio_benchmark"),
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
        .withEnv("PATH", Machine.CACHE.resolve("dlio/bin") + ":" + System.getenv("PATH"))
        .withEnv("OMPI_MCA_pml", "ob1");
  }

  /**
   * Trains, and returns a row of the table. The first epoch fills the caches and is not counted. A
   * real data set is larger than memory, so a mount's pages are dropped after each epoch.
   */
  private String train(String title, Target target, Runnable atThirdEpoch) {
    List<Path> files = filesOf(target);
    Path output = Machine.scratch("dlio");
    Daemon job = command(target, output, "train.epochs=" + EPOCHS).start();
    long downloaded = 0;
    for (int epoch = 1; epoch < EPOCHS; epoch++) {
      job.untilLogged("Ending epoch " + epoch);
      target.dropPages(files);
      if (epoch == 1) {
        downloaded = store.responseBytes();
      } else if (epoch == 2) {
        atThirdEpoch.run();
      }
    }
    LoadRun.require(job.awaitExit() == 0, job.log());
    LoadRun.require(
        target.mount() == null || (double) target.bytesServed() > 0.8 * EPOCHS * (double) bytes,
        "the page cache had much of the data");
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
