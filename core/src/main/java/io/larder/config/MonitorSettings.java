package io.larder.config;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The options for monitoring a mount or a cache server. */
public final class MonitorSettings {
  public static final int PORT = 9567;
  private static final Pattern ADDRESS = Pattern.compile("(?:(\\[.*]|[^:]*):)?(\\d{1,5})");

  public static final Option<Optional<InetSocketAddress>> METRICS =
      new Option<>(
          "metrics",
          "IP:PORT",
          "127.0.0.1:" + PORT,
          "The address that serves /metrics, /healthz and /readyz. Write :PORT for every address,"
              + " or off. If this is not set and the default port is taken, any free port is used.",
          MonitorSettings::parseAddress);
  public static final Option<Duration> SLOW_REQUEST =
      Option.duration(
          "slow-request",
          "2s",
          "Log each FUSE request that takes this long, with what it waited for; 0 to log none.");

  private MonitorSettings() {}

  private static Optional<InetSocketAddress> parseAddress(String text) {
    if (text.strip().matches("(?i)off|none|false|")) {
      return Optional.empty();
    }
    Matcher parts = ADDRESS.matcher(text.strip());
    try {
      if (parts.matches()) {
        String host = requireNonNullElse(parts.group(1), "localhost");
        int port = Integer.parseInt(parts.group(2));
        return Optional.of(
            host.isEmpty()
                ? new InetSocketAddress(port)
                : new InetSocketAddress(
                    InetAddress.ofLiteral(host.equals("localhost") ? "127.0.0.1" : host), port));
      }
    } catch (IllegalArgumentException _) {
      // The error below explains the problem better.
    }
    throw LarderException.invalid(
        "'" + text + "' is not off, or an IP address and a port such as 127.0.0.1:9567");
  }
}
