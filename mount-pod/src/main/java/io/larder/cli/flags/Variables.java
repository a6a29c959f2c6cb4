package io.larder.cli.flags;

import io.larder.base.LarderException;
import io.larder.config.Option;
import io.larder.config.Options;
import java.util.List;
import java.util.Locale;
import java.util.Optional;

/**
 * Lets an environment variable stand for each flag, such as {@code LARDER_CACHE_SIZE} for {@code
 * --cache-size}. An empty variable counts as not set.
 */
public final class Variables {
  /** This flag is skipped here, because the logging reads its variable itself in every process. */
  public static final String LOG_FORMAT = "--log-format";

  private Variables() {}

  private static String nameOf(String option) {
    return "LARDER_" + option.toUpperCase(Locale.ROOT).replace('-', '_');
  }

  /** Returns the value of the variable of a flag, which is named without its dashes. */
  public static Optional<String> valueOf(String option) {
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
}
