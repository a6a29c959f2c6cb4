package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.GarbageCollector;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Units;
import java.time.Duration;
import java.util.List;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder gc}: classifies a volume's objects, and deletes the leaked ones on request. */
@CommandLine.Command(
    name = "gc",
    description = "Find the objects that a volume no longer needs.",
    modelTransformer = GcCommand.Declared.class)
public final class GcCommand implements Runnable {
  private static final Option<Boolean> DELETE =
      Option.flag(
          "delete",
          "Delete them, and empty what has expired from the trash. Without this, nothing changes.");
  private static final Option<Duration> MIN_AGE =
      Option.duration(
          "min-age",
          "1h",
          "How old an object that no file has must be. A younger one may be part of a write.");
  private static final List<Option<?>> OPTIONS = List.of(DELETE, MIN_AGE);

  @CommandLine.Spec private @Nullable CommandSpec spec;
  @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

  @Override
  public void run() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    try (Volume volume = arguments.open()) {
      var collector = new GarbageCollector(Environment.SYSTEM, volume, options.get(MIN_AGE));
      arguments.show(
          options.get(DELETE) ? collector.collect() : collector.survey(), GcCommand::print);
    }
  }

  private static void print(GarbageCollector.Report report) {
    String format = "%10s  %10s  %s%n";
    BiConsumer<GarbageCollector.Amount, String> row =
        (amount, what) ->
            System.out.printf(format, amount.objects(), Units.formatSize(amount.bytes()), what);
    System.out.printf(format, "OBJECTS", "SIZE", "STATE");
    row.accept(report.inUse(), "in use");
    row.accept(report.retired(), "replaced, and kept as long as the trash");
    row.accept(report.pending(), "waiting to be deleted");
    row.accept(report.young(), "in no file, but younger than min-age");
    row.accept(report.leaked(), report.deleted() ? "leaked, and now deleted" : "leaked");
    if (!report.deleted() && report.leaked().objects() + report.pending().objects() > 0) {
      System.out.printf("%nNothing was changed; --delete removes what is leaked or waiting.%n");
    }
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
