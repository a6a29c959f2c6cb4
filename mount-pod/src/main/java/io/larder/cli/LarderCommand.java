package io.larder.cli;

import io.larder.base.LarderException;
import io.larder.base.LogSetup;
import io.larder.base.Version;
import io.larder.cli.flags.VariableDefaults;
import io.larder.cli.flags.Variables;
import io.larder.cli.monitor.BenchCommand;
import io.larder.cli.monitor.DoctorCommand;
import io.larder.cli.monitor.StatsCommand;
import io.larder.cli.monitor.StatusCommand;
import io.larder.cli.seal.ImageCommand;
import io.larder.cli.seal.SealCommand;
import io.larder.cli.serve.CacheServerCommand;
import io.larder.cli.serve.DrainCommand;
import io.larder.cli.serve.MountCommand;
import io.larder.cli.serve.UmountCommand;
import io.larder.cli.volume.BackupCommand;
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

/**
 * The root of the command line. It lists the subcommands, has the flags that all of them share, and
 * turns failures into messages and exit codes.
 */
@Command(
    name = "larder",
    description = "Keeps training data next to the GPUs.",
    mixinStandardHelpOptions = true,
    scope = CommandLine.ScopeType.INHERIT,
    abbreviateSynopsis = true,
    sortOptions = false,
    usageHelpAutoWidth = true,
    versionProvider = LarderCommand.VersionProvider.class)
public final class LarderCommand {
  private static final List<Class<?>> COMMANDS =
      List.of(
          FormatCommand.class,
          MountCommand.class,
          UmountCommand.class,
          CacheServerCommand.class,
          DrainCommand.class,
          WarmupCommand.class,
          SealCommand.class,
          ImageCommand.class,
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
          BackupCommand.class,
          CompletionCommand.class,
          CommandLine.HelpCommand.class);

  // Reflection returns methods in any order, so the help needs theirs to be given.
  @CommandLine.Option(
      names = "--verbose",
      order = 1,
      scope = CommandLine.ScopeType.INHERIT,
      description = "Log more.")
  void setVerbose(boolean isVerbose) {
    if (isVerbose) {
      LogSetup.beVerbose();
    }
  }

  @CommandLine.Option(
      names = Variables.LOG_FORMAT,
      order = 2,
      paramLabel = "FORMAT",
      scope = CommandLine.ScopeType.INHERIT,
      description = "text or json. Default: text.")
  void setLogFormat(String format) {
    LogSetup.useFormat(format);
  }

  /**
   * Returns a parser for a command line that begins with the word {@code first}. Loading a
   * subcommand takes time, so only the one that this word names is loaded. {@code help}, {@code
   * completion} and unknown words need them all.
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
        .setDefaultValueProvider(new VariableDefaults());
  }

  /** Runs a command line, and returns its exit code. */
  public static int execute(String... arguments) {
    CommandLine commandLine = parser(arguments.length == 0 ? "" : arguments[0]);
    if (arguments.length == 0) {
      commandLine.usage(System.err);
      return Main.WRONG_USAGE;
    }
    return commandLine
        .setParameterExceptionHandler(
            (error, _) ->
                Main.report(
                    error.getCause() instanceof LarderException known
                        ? known
                        : LarderException.invalid(describe(error))))
        .setExecutionExceptionHandler(
            (failure, _, _) -> {
              if (failure instanceof LarderException known) {
                return Main.report(known);
              }
              throw failure;
            })
        .execute(arguments);
  }

  /**
   * Describes a usage error. It never repeats a value, because a stray argument is often a secret
   * whose flag was misspelt.
   */
  private static String describe(ParameterException error) {
    String help = "; see '" + error.getCommandLine().getCommandSpec().qualifiedName() + " --help'";
    if (!(error instanceof UnmatchedArgumentException unmatched)
        || unmatched.getUnmatched().isEmpty()) {
      return String.valueOf(error.getMessage()).replaceFirst(" but found.*", "") + help;
    }
    String word = unmatched.getUnmatched().getFirst().split("=", 2)[0];
    if (word.startsWith("-")) {
      List<String> flags =
          error.getCommandLine().getCommandSpec().optionsMap().keySet().stream().toList();
      return "there is no option '" + word + "'" + Spelling.suggest(word, flags).orElse(help);
    } else if (error.getCommandLine().getParent() == null && word.matches("[\\w-]+")) {
      return "there is no command '"
          + word
          + "'"
          + Spelling.suggest(word, List.copyOf(error.getCommandLine().getSubcommands().keySet()))
              .orElse(help);
    }
    return "there are too many arguments" + help;
  }

  /** Provides the text of {@code --version}. */
  static final class VersionProvider implements CommandLine.IVersionProvider {
    @Override
    public String[] getVersion() {
      return new String[] {"larder " + Version.CURRENT};
    }
  }
}
