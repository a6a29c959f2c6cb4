package io.larder.config;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.Locale;
import java.util.function.Function;
import java.util.function.Predicate;

/**
 * The definition of one option: its name, default, description and parser.
 *
 * @param label the placeholder for the value in the help, or empty for a flag
 * @param defaultText the default as a user would write it
 */
public record Option<T>(
    String name, String label, String defaultText, String help, Function<String, T> parser) {

  public static Option<Boolean> flag(String name, String help) {
    return flag(name, false, help);
  }

  public static Option<Boolean> flag(String name, boolean byDefault, String help) {
    return new Option<>(name, "", Boolean.toString(byDefault), help, Option::parseBoolean);
  }

  public static Option<String> text(String name, String label, String defaultText, String help) {
    return new Option<>(name, label, defaultText, help, Function.identity());
  }

  /** Returns an option for a size in bytes. A number without a unit means MiB. */
  public static Option<Long> size(String name, String defaultText, String help) {
    return new Option<>(name, "SIZE", defaultText, help, text -> Units.parseSize(text, Units.MIB));
  }

  public static Option<Duration> duration(String name, String defaultText, String help) {
    return new Option<>(name, "TIME", defaultText, help, Units::parseDuration);
  }

  /** Returns an option for a rate in Mbit/s. As in JuiceFS, the suffix G means Gbit/s. */
  public static Option<Long> rate(String name, String help) {
    return new Option<>(name, "MBPS", "0", help, Units::parseMegabits);
  }

  /** Returns an option that is written in percent, and whose value is a fraction from 0 to 1. */
  public static Option<Double> percent(String name, int defaultPercent, String help) {
    return new Option<>(name, "PERCENT", defaultPercent + "%", help, Option::parsePercent);
  }

  public static Option<Integer> integer(
      String name, int defaultValue, int min, int max, String help) {
    return new Option<>(
        name, "N", Integer.toString(defaultValue), help, text -> (int) parseWhole(text, min, max));
  }

  /**
   * Returns a copy that refuses values which fail the test, with the message "'VALUE' COMPLAINT".
   */
  public Option<T> require(Predicate<T> test, String complaint) {
    return new Option<>(
        name,
        label,
        defaultText,
        help,
        text -> {
          T value = parser.apply(text);
          if (!test.test(value)) {
            throw LarderException.invalid("'" + text + "' " + complaint);
          }
          return value;
        });
  }

  public boolean isFlag() {
    return label.isEmpty();
  }

  T parse(String text) {
    try {
      return parser.apply(text);
    } catch (LarderException e) {
      throw new LarderException(e.reason(), name + ": " + e.getMessage());
    }
  }

  public static long parseWhole(String text, long min, long max) {
    if (!text.matches("\\+?\\d{1,18}")
        || Long.parseLong(text) < min
        || Long.parseLong(text) > max) {
      throw LarderException.invalid(
          "'" + text + "' is not a whole number from " + min + " to " + max);
    }
    return Long.parseLong(text);
  }

  static double parseDecimal(String text) {
    if (!text.matches("\\d*\\.?\\d+")) {
      throw LarderException.invalid("'" + text + "' is not a number such as 0.1");
    }
    return Double.parseDouble(text);
  }

  private static double parsePercent(String text) {
    String number = text.replaceFirst("\\s*%$", "");
    if (!number.matches("\\d*\\.?\\d+") || Double.parseDouble(number) > 100) {
      throw LarderException.invalid("'" + text + "' is not a percentage from 0 to 100");
    }
    double percent = Double.parseDouble(number);
    if (percent > 0 && percent <= 1 && number.contains(".") && number.equals(text)) {
      throw LarderException.invalid(
          "'" + text + "' could be a ratio or a percentage; write a percentage with %");
    }
    return percent / 100;
  }

  private static boolean parseBoolean(String text) {
    return switch (text.toLowerCase(Locale.ROOT)) {
      case "true", "yes", "on", "1" -> true;
      case "false", "no", "off", "0" -> false;
      default -> throw LarderException.invalid("'" + text + "' is neither true nor false");
    };
  }
}
