package io.larder.cli;

import io.larder.base.LarderException;
import io.larder.base.LogSetup;
import io.larder.base.Version;
import io.larder.cli.flags.Variables;
import io.larder.cli.monitor.BenchCommand;
import io.larder.cli.monitor.DoctorCommand;
import io.larder.cli.monitor.StatsCommand;
import io.larder.cli.monitor.StatusCommand;
import io.larder.cli.serve.CacheServerCommand;
import io.larder.cli.serve.DrainCommand;
import io.larder.cli.serve.MountCommand;
import io.larder.cli.serve.UmountCommand;
import io.larder.cli.volume.DumpCommand;
import io.larder.cli.volume.FormatCommand;
import io.larder.cli.volume.FsckCommand;
import io.larder.cli.volume.GcCommand;
import io.larder.cli.volume.InfoCommand;
import io.larder.cli.volume.LoadCommand;
import io.larder.cli.volume.QuotaCommand;
import io.larder.cli.warmup.HotspotsCommand;
import io.larder.cli.warmup.WarmupCommand;
import io.larder.config.Spelling;
import java.util.List;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.UnmatchedArgumentException;

/** The top of the command line. */
@Command(
    name = "larder",
    description = "Keeps training data next to the GPUs.",
    mixinStandardHelpOptions = true,
    scope = CommandLine.ScopeType.INHERIT,
    abbreviateSynopsis = true,
    sortOptions = false,
    usageHelpAutoWidth = true,
    versionProvider = LarderCommand.Release.class)
public final class LarderCommand {
  private static final List<Class<?>> COMMANDS =
      List.of(
          FormatCommand.class,
          MountCommand.class,
          UmountCommand.class,
          CacheServerCommand.class,
          DrainCommand.class,
          WarmupCommand.class,
          StatusCommand.class,
          StatsCommand.class,
          DoctorCommand.class,
          BenchCommand.class,
          HotspotsCommand.class,
          InfoCommand.class,
          QuotaCommand.class,
          FsckCommand.class,
          GcCommand.class,
          DumpCommand.class,
          LoadCommand.class,
          CompletionCommand.class,
          CommandLine.HelpCommand.class);

  @CommandLine.Option(
      names = "--verbose",
      scope = CommandLine.ScopeType.INHERIT,
      description = "Log more.")
  void setVerbose(boolean isVerbose) {
    if (isVerbose) {
      LogSetup.beVerbose();
    }
  }

  @CommandLine.Option(
      names = Variables.LOG_FORMAT,
      paramLabel = "FORMAT",
      scope = CommandLine.ScopeType.INHERIT,
      description = "text or json. Default: text.")
  void setLogFormat(String format) {
    LogSetup.useFormat(format);
  }

  /**
   * Each command takes a while to load, so one that is named first comes alone, unless it is about
   * the others.
   */
  public static CommandLine parser(String first) {
    List<Class<?>> named =
        COMMANDS.stream()
            .filter(
                command ->
                    !first.startsWith("-")
                        && command
                            .getSimpleName()
                            .equalsIgnoreCase(first.replace("-", "") + "Command"))
            .toList();
    var commandLine = new CommandLine(new LarderCommand());
    for (Class<?> command :
        named.isEmpty() || first.matches("help|completion") ? COMMANDS : named) {
      commandLine.addSubcommand(new CommandLine(command));
    }
    Examples.addTo(commandLine);
    return commandLine
        .setExpandAtFiles(false)
        .setOverwrittenOptionsAllowed(true)
        .setDefaultValueProvider(new Variables());
  }

  public static int execute(String... arguments) {
    CommandLine commandLine = parser(arguments.length == 0 ? "" : arguments[0]);
    if (arguments.length == 0) {
      commandLine.usage(System.err);
      return Main.WRONG_USAGE;
    }
    return commandLine
        .setParameterExceptionHandler(
            (mistake, _) ->
                Main.report(
                    mistake.getCause() instanceof LarderException known
                        ? known
                        : LarderException.invalid(describe(mistake))))
        .setExecutionExceptionHandler(
            (failure, _, _) -> {
              if (failure instanceof LarderException known) {
                return Main.report(known);
              }
              throw failure;
            })
        .execute(arguments);
  }

  /** Never repeats a value: a stray argument is often a secret whose flag was misspelt. */
  private static String describe(ParameterException mistake) {
    String help =
        "; see '" + mistake.getCommandLine().getCommandSpec().qualifiedName() + " --help'";
    if (!(mistake instanceof UnmatchedArgumentException unmatched)
        || unmatched.getUnmatched().isEmpty()) {
      return String.valueOf(mistake.getMessage()).replaceFirst(" but found.*", "") + help;
    }
    String word = unmatched.getUnmatched().getFirst().split("=", 2)[0];
    if (word.startsWith("-")) {
      List<String> flags =
          mistake.getCommandLine().getCommandSpec().optionsMap().keySet().stream().toList();
      return "there is no option '" + word + "'" + Spelling.suggest(word, flags).orElse(help);
    } else if (mistake.getCommandLine().getParent() == null && word.matches("[\\w-]+")) {
      return "there is no command '"
          + word
          + "'"
          + Spelling.suggest(word, List.copyOf(mistake.getCommandLine().getSubcommands().keySet()))
              .orElse(help);
    }
    return "there are too many arguments" + help;
  }

  static final class Release implements CommandLine.IVersionProvider {
    @Override
    public String[] getVersion() {
      return new String[] {"larder " + Version.CURRENT};
    }
  }
}
