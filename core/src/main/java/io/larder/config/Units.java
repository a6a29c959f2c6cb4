package io.larder.config;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Parses and formats sizes, durations and rates as people write them. */
public final class Units {
  public static final long KIB = 1L << 10;
  public static final long MIB = 1L << 20;
  public static final long GIB = 1L << 30;

  private static final String NUMBER = "(\\d+(?:\\.\\d*)?|\\.\\d+)";
  private static final Pattern SIZE = Pattern.compile(NUMBER + "\\s*(?:([kmgtp])i?b?|(b))?");
  private static final Pattern RATE =
      Pattern.compile(NUMBER + "\\s*(?:([mg])(?:bps|bit(?:/s)?)?)?");
  private static final Pattern TIME_PART = Pattern.compile(NUMBER + "\\s*(ms|us|ns|s|m|h|d)\\s*");
  private static final Map<String, Duration> TIME_UNITS =
      Map.of(
          "ns",
          Duration.ofNanos(1),
          "us",
          Duration.ofNanos(1000),
          "ms",
          Duration.ofMillis(1),
          "s",
          Duration.ofSeconds(1),
          "m",
          Duration.ofMinutes(1),
          "h",
          Duration.ofHours(1),
          "d",
          Duration.ofDays(1));

  private Units() {}

  /**
   * Parses a size. Every suffix is binary: {@code 10G}, {@code 10Gi} and {@code 10 GB} are all 10 x
   * 2^30.
   */
  public static long parseSize(String text, long bareUnitBytes) {
    Matcher size = SIZE.matcher(text.strip().toLowerCase(Locale.ROOT));
    if (!size.matches()) {
      throw LarderException.invalid("'" + text + "' is not a size such as 512M or 10Gi");
    }
    long unit = size.group(3) != null ? 1 : bareUnitBytes;
    if (size.group(2) != null) {
      unit = KIB << (10 * "kmgtp".indexOf(size.group(2)));
    }
    return toLong(new BigDecimal(size.group(1)).multiply(BigDecimal.valueOf(unit)), text);
  }

  /** Parses a duration such as {@code 1h30m}. A number without a unit means seconds. */
  public static Duration parseDuration(String text) {
    String time = text.strip().toLowerCase(Locale.ROOT);
    if (time.matches(NUMBER)) {
      time += "s";
    }
    Matcher part = TIME_PART.matcher(time);
    BigDecimal nanos = BigDecimal.ZERO;
    do {
      if (!part.lookingAt()) {
        throw LarderException.invalid("'" + text + "' is not a time such as 500ms, 30s or 2h");
      }
      long unit = requireNonNull(TIME_UNITS.get(part.group(2))).toNanos();
      nanos = nanos.add(new BigDecimal(part.group(1)).multiply(BigDecimal.valueOf(unit)));
    } while (part.region(part.end(), time.length()).regionStart() < time.length());
    return Duration.ofNanos(toLong(nanos, text));
  }

  /** Parses a rate in Mbit/s. Units such as MB/s are refused, because they could mean bytes. */
  public static long parseMegabits(String text) {
    Matcher rate = RATE.matcher(text.strip().toLowerCase(Locale.ROOT));
    if (!rate.matches()) {
      throw LarderException.invalid(
          "'" + text + "' is not a rate in bits, such as 800, 800Mbps or 10G");
    }
    return toLong(
        new BigDecimal(rate.group(1))
            .movePointRight("g".equals(rate.group(2)) ? 3 : 0)
            .setScale(0, RoundingMode.UP),
        text);
  }

  private static long toLong(BigDecimal value, String text) {
    if (value.toBigInteger().bitLength() > 62) {
      throw LarderException.invalid("'" + text + "' is too large");
    }
    return value.longValue();
  }

  /** Formats a size, as in {@code 1.5 GiB}. */
  public static String formatSize(long bytes) {
    if (bytes < KIB) {
      return bytes + " B";
    }
    int power = (63 - Long.numberOfLeadingZeros(bytes)) / 10;
    return String.format(
        Locale.ROOT,
        "%.1f %ciB",
        bytes / (double) (1L << (10 * power)),
        "KMGTPE".charAt(power - 1));
  }

  /** Formats a duration, as in {@code 1.5 ms}. */
  public static String formatTime(Duration time) {
    double millis = (double) time.toNanos() / 1e6;
    return millis < 1000
        ? String.format(Locale.ROOT, millis < 1 ? "%.2f ms" : "%.1f ms", millis)
        : String.format(Locale.ROOT, "%.1f s", millis / 1000);
  }
}
