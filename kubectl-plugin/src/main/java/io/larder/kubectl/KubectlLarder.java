package io.larder.kubectl;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.config.Spelling;
import java.io.PrintWriter;
import java.util.List;
import java.util.Set;
import picocli.CommandLine;

/** The entry point of {@code kubectl larder}. It turns failures into messages and exit codes. */
@CommandLine.Command(
    name = "kubectl larder",
    description = "Finds out why a pod that uses Larder is stuck or slow.",
    mixinStandardHelpOptions = true,
    scope = CommandLine.ScopeType.INHERIT,
    abbreviateSynopsis = true,
    sortOptions = false,
    versionProvider = KubectlLarder.VersionProvider.class)
public final class KubectlLarder {
  @CommandLine.Mixin private final ClusterFlags flags = new ClusterFlags();

  public static void main(String[] arguments) {
    System.exit(run(Host.ofSystem(), arguments));
  }

  static int run(Host host, String... arguments) {
    var root = new KubectlLarder();
    CommandLine parser =
        new CommandLine(root)
            .addSubcommand(new WhyCommand(host, root.flags))
            .addSubcommand(new LogsCommand(host, root.flags))
            .addSubcommand(new StatsCommand(host, root.flags))
            .addSubcommand(new DoctorCommand(host, root.flags))
            .addSubcommand(new CommandLine.HelpCommand())
            .setExpandAtFiles(false)
            .setOverwrittenOptionsAllowed(true)
            .setOut(new PrintWriter(host.out(), true, UTF_8))
            .setErr(new PrintWriter(host.err(), true, UTF_8));
    if (arguments.length == 0) {
      parser.usage(host.err());
      return ExitCode.WRONG_USAGE;
    }
    return parser
        .setParameterExceptionHandler(
            (error, _) -> report(host, LarderException.invalid(describe(error))))
        .setExecutionExceptionHandler(
            (failure, _, _) -> {
              if (failure instanceof LarderException known) {
                return report(host, known);
              }
              failure.printStackTrace(host.err());
              return ExitCode.UNKNOWN;
            })
        .execute(arguments);
  }

  /** It never repeats a flag's value, since kubectl has flags that take a token or a password. */
  private static String describe(CommandLine.ParameterException error) {
    CommandLine command = error.getCommandLine();
    String help = "; see '" + command.getCommandSpec().qualifiedName() + " --help'";
    if (!(error instanceof CommandLine.UnmatchedArgumentException unmatched)
        || unmatched.getUnmatched().isEmpty()) {
      return error.getMessage() + help;
    }
    String word = unmatched.getUnmatched().getFirst().split("=", 2)[0];
    if (!word.startsWith("-") && command.getParent() != null) {
      return "there are too many arguments" + help;
    }
    boolean isFlag = word.startsWith("-");
    Set<String> known =
        isFlag ? command.getCommandSpec().optionsMap().keySet() : command.getSubcommands().keySet();
    return "there is no "
        + (isFlag ? "option '" : "command '")
        + word
        + "'"
        + Spelling.suggest(word, List.copyOf(known)).filter(_ -> word.length() > 2).orElse(help);
  }

  private static int report(Host host, LarderException failure) {
    host.note(failure.getMessage());
    return failure.reason() == Reason.INVALID_INPUT ? ExitCode.WRONG_USAGE : ExitCode.UNKNOWN;
  }

  /** Provides the text of {@code --version}. */
  static final class VersionProvider implements CommandLine.IVersionProvider {
    @Override
    public String[] getVersion() {
      return new String[] {"kubectl-larder " + Version.CURRENT};
    }
  }
}
