package io.larder.cli.monitor;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.output.Table;
import io.larder.output.Terminal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder bench}, which runs a {@link SpeedTest} in a directory and prints the results. */
@CommandLine.Command(
    name = "bench",
    description =
        "Test the speed of any mounted directory. Where it cannot write, it reads the files that"
            + " are there.",
    modelTransformer = BenchCommand.OptionFlags.class)
public final class BenchCommand implements Runnable {
  private static final Option<Long> SIZE =
      Option.size("size", "512M", "The total size of the large files.")
          .require(bytes -> bytes >= Units.MIB, "is below 1M");
  private static final Option<Integer> FILES =
      Option.integer("files", 500, 1, 1_000_000, "How many small files, of 110K.");
  private static final Option<Integer> THREADS =
      Option.integer("threads", 4, 1, 256, "How many threads read or write at once.");
  private static final Option<Boolean> EXISTING =
      Option.flag(
          "existing",
          "Write nothing, and read the files that are there, up to that size and number.");
  private static final List<Option<?>> OPTIONS = List.of(SIZE, FILES, THREADS, EXISTING);

  @CommandLine.Spec private @Nullable CommandSpec spec;

  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  @CommandLine.Parameters(paramLabel = "DIRECTORY")
  private Path directory = Path.of("");

  @Override
  public void run() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    if (!Files.isDirectory(directory)) {
      throw LarderException.invalid(directory + " is not a directory");
    }
    var test =
        new SpeedTest(directory, options.get(SIZE), options.get(FILES), options.get(THREADS));
    VolumeArguments.show(
        options.get(EXISTING) || !Files.isWritable(directory)
            ? test.onExistingFiles()
            : test.onNewFiles(),
        BenchCommand::print,
        json);
  }

  private static void print(List<SpeedTest.Step> steps) {
    var table = new Table("WORK", ">BYTES", ">FILES", ">FROM CACHES", ">TIME");
    for (SpeedTest.Step step : steps) {
      table.add(
          step.work(),
          step.bytes() == 0
              ? "-"
              : Units.formatSize((long) ((double) step.bytes() / step.seconds())) + "/s",
          Table.count(step.files() / step.seconds()) + "/s",
          step.cachedShare() == null ? "-" : Table.percent(step.cachedShare(), 1),
          Table.time(step.seconds()));
    }
    table.lines(Terminal.of(Terminal.OUTPUT)).forEach(System.out::println);
  }

  /** Adds the typed options to the command as flags. */
  static final class OptionFlags implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
