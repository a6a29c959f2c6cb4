package io.larder.cli.flags;

import io.larder.config.Option;
import io.larder.config.Options;
import java.util.List;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;

/**
 * Declares typed {@link Option}s as flags of a picocli command. The parser leaves their values as
 * text, and each option parses its own.
 */
public final class Flags {
  private Flags() {}

  public static CommandSpec declare(CommandSpec command, List<Option<?>> options) {
    for (Option<?> option : options) {
      var flag = OptionSpec.builder("--" + option.name());
      String help = option.help().replace("%", "%%");
      if (option.isFlag()) {
        flag.type(boolean.class).description(help);
      } else {
        flag.type(String.class)
            .paramLabel(option.label())
            .description(
                option.defaultText().isEmpty()
                    ? help
                    : help + " Default: " + option.defaultText().replace("%", "%%") + ".");
      }
      command.addOption(flag.build());
    }
    return command;
  }

  /** Returns the options from the flags and the environment. A flag overrides its variable. */
  public static Options read(CommandSpec command, List<Option<?>> options) {
    return Variables.read(options).overriddenBy(typed(command, options));
  }

  /** Returns only the options that were given as flags on the command line. */
  public static Options typed(CommandSpec command, List<Option<?>> options) {
    Options given = Options.NONE;
    for (Option<?> option : options) {
      OptionSpec flag = command.commandLine().getParseResult().matchedOption("--" + option.name());
      if (flag != null) {
        Object value = flag.getValue();
        given = given.with(option, String.valueOf(value));
      }
    }
    return given;
  }
}
