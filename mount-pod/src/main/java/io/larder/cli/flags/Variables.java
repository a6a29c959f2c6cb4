package io.larder.cli.flags;

import io.larder.base.LarderException;
import io.larder.config.Option;
import io.larder.config.Options;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.OptionSpec;

/**
 * Lets an environment variable stand for each flag, such as {@code LARDER_CACHE_SIZE} for {@code
 * --cache-size}. An empty variable counts as not set.
 */
public final class Variables implements CommandLine.IDefaultValueProvider {
  /** This flag is skipped here, because the logging reads its variable itself in every process. */
  public static final String LOG_FORMAT = "--log-format";

  private static String nameOf(String option) {
    return "LARDER_" + option.toUpperCase(Locale.ROOT).replace('-', '_');
  }

  private static Optional<String> valueOf(String option) {
    return Optional.ofNullable(System.getenv(nameOf(option))).filter(value -> !value.isEmpty());
  }

  public static Options read(List<Option<?>> options) {
    Options given = Options.NONE;
    for (Option<?> option : options) {
      Optional<String> value = valueOf(option.name());
      try {
        given = value.isPresent() ? given.with(option, value.get()) : given;
      } catch (LarderException e) {
        throw LarderException.invalid(nameOf(option.name()) + " sets " + e.getMessage());
      }
    }
    return given;
  }

  /**
   * Returns the variable's value for a flag that is a field of its command. The flags that {@link
   * Flags} declares have no field, and get theirs from {@link #read}.
   */
  @Override
  public @Nullable String defaultValue(ArgSpec argument) {
    if (!(argument instanceof OptionSpec flag)
        || flag.userObject() == null
        || flag.usageHelp()
        || flag.versionHelp()
        || !flag.longestName().startsWith("--")
        || flag.longestName().equals(LOG_FORMAT)) {
      return null;
    }
    String name = flag.longestName().substring(2);
    if (flag.type() != boolean.class || valueOf(name).isEmpty()) {
      return valueOf(name).orElse(null);
    }
    Option<Boolean> onOrOff = Option.flag(name, "");
    return read(List.of(onOrOff)).get(onOrOff).toString();
  }
}
