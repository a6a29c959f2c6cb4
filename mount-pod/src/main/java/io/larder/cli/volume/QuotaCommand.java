package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.PathFinder;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.maintenance.Quotas;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.vfs.PathWalk;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder quota} and its subcommands. */
@CommandLine.Command(
    name = "quota",
    description = "Show or change the limits of a volume and its directories.",
    synopsisSubcommandLabel = "set|get|list|delete",
    subcommands = {
      QuotaCommand.SetLimits.class,
      QuotaCommand.Get.class,
      QuotaCommand.ListAll.class,
      QuotaCommand.Delete.class
    })
public final class QuotaCommand {
  private static final String PATH_HELP =
      "A directory, from the top of the volume. Without it, the whole volume.";
  private static final List<Option<?>> LIMITS =
      List.of(FormatSettings.CAPACITY, FormatSettings.INODES);

  /** One line of the output. {@code path} is empty for the whole volume. */
  private record Row(String path, long maxBytes, long usedBytes, long maxInodes, long usedInodes) {
    static Row of(String path, Quota quota) {
      return new Row(
          path, quota.maxBytes(), quota.usedBytes(), quota.maxInodes(), quota.usedInodes());
    }
  }

  private QuotaCommand() {}

  static String limit(long value, LongFunction<String> format) {
    return value == 0 ? "unlimited" : format.apply(value);
  }

  private static Row rowOf(Volume volume, @Nullable String path) {
    return path == null
        ? Row.of("", new Quotas(volume).ofVolume())
        : Row.of(
            path,
            volume
                .metadata()
                .quota(PathWalk.directory(volume.metadataReader(), path))
                .orElseThrow(
                    () ->
                        new LarderException(Reason.NO_SUCH_ENTRY, "'" + path + "' has no quota")));
  }

  private static void print(List<Row> rows) {
    String format = "%10s  %10s  %12s  %12s  %s%n";
    System.out.printf(format, "USED", "CAPACITY", "INODES", "MAX INODES", "PATH");
    for (Row row : rows) {
      System.out.printf(
          format,
          Units.formatSize(row.usedBytes()),
          limit(row.maxBytes(), Units::formatSize),
          row.usedInodes(),
          limit(row.maxInodes(), Long::toString),
          row.path().isEmpty() ? "(the volume)" : row.path());
    }
  }

  @CommandLine.Command(
      name = "set",
      description = "Set a limit. One that is not given stays as it is.",
      modelTransformer = Declared.class)
  static final class SetLimits implements Runnable {
    @CommandLine.Spec private @Nullable CommandSpec spec;
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    @CommandLine.Option(names = "--path", paramLabel = "PATH", description = PATH_HELP)
    private @Nullable String path;

    @Override
    public void run() {
      Options given = Flags.read(requireNonNull(spec), LIMITS);
      Function<Option<Long>, Optional<Long>> valueOf =
          option -> Optional.of(option).filter(given::has).map(given::get);
      Optional<Long> bytes = valueOf.apply(FormatSettings.CAPACITY);
      Optional<Long> inodes = valueOf.apply(FormatSettings.INODES);
      if (bytes.isEmpty() && inodes.isEmpty()) {
        throw LarderException.invalid("give --capacity, --inodes or both");
      }
      try (Volume volume = arguments.open()) {
        if (path == null) {
          new Quotas(volume).limitVolume(bytes, inodes);
        } else {
          new Quotas(volume)
              .limitDirectory(PathWalk.directory(volume.metadataReader(), path), bytes, inodes);
        }
        arguments.show(List.of(rowOf(volume, path)), QuotaCommand::print);
      }
    }
  }

  @CommandLine.Command(name = "get", description = "Show one quota.")
  static final class Get implements Runnable {
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    @CommandLine.Option(names = "--path", paramLabel = "PATH", description = PATH_HELP)
    private @Nullable String path;

    @Override
    public void run() {
      try (Volume volume = arguments.open()) {
        arguments.show(List.of(rowOf(volume, path)), QuotaCommand::print);
      }
    }
  }

  @CommandLine.Command(name = "list", description = "Show all quotas.")
  static final class ListAll implements Runnable {
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    @Override
    public void run() {
      try (Volume volume = arguments.open()) {
        var rows = new ArrayList<>(List.of(rowOf(volume, null)));
        volume
            .metadata()
            .quotas()
            .forEach(
                (inode, quota) ->
                    rows.add(Row.of(new PathFinder(volume.metadata()).describe(inode), quota)));
        rows.sort(Comparator.comparing(Row::path));
        arguments.show(rows, QuotaCommand::print);
      }
    }
  }

  @CommandLine.Command(name = "delete", description = "Remove a directory's quota.")
  static final class Delete implements Runnable {
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    @CommandLine.Option(
        names = "--path",
        required = true,
        paramLabel = "PATH",
        description = "A directory, from the top of the volume.")
    private String path = "";

    @Override
    public void run() {
      try (Volume volume = arguments.open()) {
        Row removed = rowOf(volume, path);
        new Quotas(volume).remove(PathWalk.directory(volume.metadataReader(), path));
        arguments.show(
            List.of(removed), _ -> System.out.println("'" + path + "' has no quota any more."));
      }
    }
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, LIMITS);
    }
  }
}
