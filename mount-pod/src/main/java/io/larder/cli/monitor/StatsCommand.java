package io.larder.cli.monitor;

import static java.util.Objects.requireNonNull;

import io.larder.backend.Backend;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.cli.flags.BackendFlags;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.GroupSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.output.Table;
import io.larder.output.Terminal;
import io.larder.stats.ReadTotals;
import io.larder.stats.StatsHistory;
import io.larder.stats.StatsSource;
import java.io.IOException;
import java.io.PrintStream;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/**
 * {@code larder stats}. It samples a mount or a cache group at an interval and shows the rates.
 * Given a command, it runs that and shows the totals for its duration.
 */
@CommandLine.Command(
    name = "stats",
    description = "Watch a mount or a cache group, or sum up what one job waited for.",
    customSynopsis = {
      "larder stats [OPTIONS] MOUNTPOINT [-- COMMAND...]",
      "       larder stats [--cache-group=NAME] [OPTIONS] META-URL [-- COMMAND...]"
    },
    modelTransformer = StatsCommand.OptionFlags.class)
public final class StatsCommand implements Callable<Integer> {
  private static final Option<Duration> INTERVAL =
      Option.duration("interval", "1s", "How often to take a sample. Members report every 2s.")
          .require(
              time -> time.toMillis() >= 100 && time.toDays() < 1,
              "is not between 100ms and a day");
  private static final Option<Integer> COUNT =
      Option.integer(
          "count",
          0,
          0,
          Integer.MAX_VALUE,
          "Stop after this many samples. With 0, run until Ctrl-C.");
  private static final List<Option<?>> OPTIONS = List.of(INTERVAL, COUNT, GroupSettings.NAME);

  @CommandLine.Spec private @Nullable CommandSpec spec;

  @CommandLine.Option(
      names = "--json",
      description = "Print JSON: a line for each sample, and one with the totals.")
  private boolean json;

  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(hidden = true)
  private List<String> arguments = new ArrayList<>();

  /**
   * One line of {@code --json}, whose fields are these components.
   *
   * @param of the mount or the group that was sampled
   * @param isTotal whether this covers the whole run, and not one interval
   * @param flows the totals of each level of a mount, or of each member of a group
   * @param passthrough absent for a group
   */
  private record Look(
      String of,
      boolean isTotal,
      List<ReadTotals> flows,
      StatsSource.@Nullable ReadPath passthrough) {}

  private int linesShown;
  private boolean isOver;

  @Override
  public Integer call() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    List<String> job =
        spec.root().commandLine().getParseResult().originalArgs().stream()
            .dropWhile(word -> !word.equals("--"))
            .skip(1)
            .toList();
    int targets = arguments.size() - job.size();
    if (targets > 1 || (targets == 0 && !backendFlags.areGiven())) {
      throw LarderException.invalid("give one mount point or META-URL, and any command after --");
    }
    String target = targets == 0 ? "" : arguments.getFirst();
    if (BackendFlags.isPath(target)) {
      return watch(StatsFile.of(target).source(), options, job);
    }
    // The back end is never closed, because the totals are read while the process exits.
    return watch(
        GroupStatsSource.of(
            Backend.open(
                Environment.SYSTEM, backendFlags.resolve(target), VolumeArguments.FAIL_FAST),
            options.get(GroupSettings.NAME)),
        options,
        job);
  }

  private int watch(StatsSource source, Options options, List<String> job) {
    var history = new StatsHistory(source);
    if (!job.isEmpty()) {
      return profile(source, history, options.get(INTERVAL), job);
    }
    Runtime.getRuntime()
        .addShutdownHook(new Thread(() -> show(source, history.totals(), true, Terminal.OUTPUT)));
    for (int samples = 0; options.get(COUNT) == 0 || samples < options.get(COUNT); samples++) {
      Environment.SYSTEM.sleep(options.get(INTERVAL));
      show(source, history.sample(), false, Terminal.OUTPUT);
    }
    return 0;
  }

  /**
   * Runs a job, and then prints the totals to standard error. As with time(1), the job keeps
   * standard output, and its exit code is returned.
   */
  private int profile(
      StatsSource source, StatsHistory history, Duration interval, List<String> job) {
    var command = new ProcessBuilder(job).inheritIO();
    // Give the job the user's locale, which the launcher script has replaced with its own.
    String locale = System.getProperty("larder.locale", "");
    command.environment().compute("LC_ALL", (_, _) -> locale.isEmpty() ? null : locale);
    Process process;
    try {
      process = command.start();
    } catch (IOException e) {
      throw LarderException.system("start " + job.getFirst(), e);
    }
    Periodic sampler = Environment.SYSTEM.every("stats", interval, history::sample);
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  // Ctrl-C reaches the job too, so give it time to exit. A signal that was sent
                  // only to this process has to be passed on.
                  var _ =
                      Environment.SYSTEM.within(
                          Duration.ofSeconds(2), () -> process.onExit().join());
                  process.destroy();
                  process.onExit().join();
                  sampler.close();
                  try {
                    Environment.SYSTEM.sleep(
                        source instanceof GroupStatsSource ? Duration.ofSeconds(3) : Duration.ZERO);
                    history.sample();
                  } catch (LarderException e) {
                    System.err.println(
                        "larder: the job's last moment is not counted: " + e.getMessage());
                  }
                  show(source, history.totals(), true, Terminal.ERROR);
                }));
    return process.onExit().join().exitValue();
  }

  private synchronized void show(
      StatsSource source, List<ReadTotals> flows, boolean isTotal, int fd) {
    if (isOver) {
      return;
    }
    isOver = isTotal;
    PrintStream out = fd == Terminal.OUTPUT ? System.out : System.err;
    if (json) {
      out.println(
          Json.write(new Look(source.name(), isTotal, flows, source.readPath().orElse(null))));
      return;
    }
    Terminal terminal = Terminal.of(fd);
    String span =
        isTotal
            ? " over "
                + Table.time(flows.stream().mapToDouble(ReadTotals::elapsedSeconds).max().orElse(0))
            : "";
    var lines =
        new ArrayList<>(
            terminal
                .wrap(0, source.name() + span + ": " + source.describe(flows))
                .lines()
                .toList());
    lines.addAll(source.tabulate(flows, !isTotal).lines(terminal));
    source
        .readPath()
        .ifPresent(path -> lines.addAll(terminal.wrap(0, path.describe()).lines().toList()));
    List<String> shown =
        isTotal ? lines : lines.stream().limit(Math.max(3, terminal.rows() - 1)).toList();
    out.println(
        (linesShown == 0 ? "" : terminal.redraws() ? "\r\033[" + linesShown + "A\033[J" : "\n")
            + String.join("\n", shown));
    linesShown = shown.size();
  }

  /** Adds the typed options to the command as flags. */
  static final class OptionFlags implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
