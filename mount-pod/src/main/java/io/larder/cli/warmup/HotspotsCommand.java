package io.larder.cli.warmup;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.BackendArguments;
import io.larder.config.Spelling;
import io.larder.config.Units;
import io.larder.group.membership.AccessStats;
import io.larder.output.Table;
import io.larder.output.Terminal;
import io.larder.vfs.PathWalk;
import io.larder.warmup.Hotspots;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/**
 * {@code larder hotspots}, which lists the directories that the clients of each cache group read
 * most.
 */
@CommandLine.Command(
    name = "hotspots",
    description =
        "Show in which directories the clients of cache groups have lately read the most.")
public final class HotspotsCommand implements Runnable {

  @CommandLine.Option(
      names = "--cache-group",
      paramLabel = "NAME",
      description = "Only this group.")
  private String group = "";

  @CommandLine.Option(
      names = "--under",
      paramLabel = "PATH",
      description = "Sum up for each directory in this one.")
  private @Nullable String under;

  @CommandLine.Option(
      names = "--top",
      paramLabel = "N",
      description = "How many to show of each group. Default: 20.")
  private int top = 20;

  @CommandLine.Mixin private BackendArguments arguments = new BackendArguments();

  /** One row of the report. Its components are the fields of {@code --json}. */
  private record Row(String group, String path, long bytes, String lastRead) {}

  @Override
  public void run() {
    if (top < 1) {
      throw LarderException.invalid("top: '" + top + "' is not above 0");
    }
    try (Backend backend = arguments.open()) {
      List<String> groups = backend.coordinator().groups();
      if (!group.isEmpty() && !groups.contains(group)) {
        throw LarderException.invalid(
            "there is no cache group '" + group + "'" + Spelling.suggest(group, groups).orElse(""));
      } else if (under != null) {
        PathWalk.directory(backend.metadataReader(), under);
      }
      var hotspots = new Hotspots(Environment.SYSTEM);
      var rows = new ArrayList<Row>();
      for (String name : group.isEmpty() ? groups : List.of(group)) {
        List<Hotspots.Spot> spots =
            hotspots.of(
                backend.metadataReader(),
                backend.registry(name).accessStats(),
                AccessStats.MAX_DIRECTORIES);
        (under == null ? spots : Hotspots.under(under, spots))
            .stream()
                .limit(top)
                .forEach(
                    spot ->
                        rows.add(
                            new Row(name, spot.path(), spot.bytes(), spot.lastRead().toString())));
      }
      arguments.show(rows, HotspotsCommand::print);
    }
  }

  private static void print(List<Row> rows) {
    var table = new Table(">READ", "DIRECTORY", "GROUP", "LAST READ");
    rows.forEach(
        row -> table.add(Units.formatSize(row.bytes()), row.path(), row.group(), row.lastRead()));
    table.lines(Terminal.of(Terminal.OUTPUT)).forEach(System.out::println);
  }
}
