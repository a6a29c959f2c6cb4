package io.larder.meta;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import java.net.URLDecoder;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Where a volume's Redis is: {@code redis://[user][:password@]host[:port][/db]}. */
public record MetaUrl(String host, int port, int database, String user, Sensitive password) {
  private static final Pattern SCHEME = Pattern.compile("([A-Za-z][A-Za-z0-9]*)://");
  private static final Pattern SERVER =
      Pattern.compile(
          "(?:\\[([0-9A-Fa-f:.]+)]|([\\w.-]+))(?::(\\d{1,5}))?(?:/(\\d{1,9})?/?)?(?:\\?.*)?");
  private static final Pattern ESCAPES = Pattern.compile("(?:%\\p{XDigit}{2})+");

  /** No error repeats any part of the URL that could be a password. */
  public static MetaUrl parse(Sensitive url, Sensitive fallbackPassword) {
    String rest = url.reveal().strip();
    Matcher scheme = SCHEME.matcher(rest);
    if (scheme.lookingAt()) {
      checkScheme(scheme.group(1).toLowerCase(Locale.ROOT));
      rest = rest.substring(scheme.end());
    }
    // Everything before the last @ is credentials, so a password needs no escaping but for %.
    int at = rest.lastIndexOf('@');
    String credentials = rest.substring(0, Math.max(at, 0));
    String location = rest.substring(at + 1);
    if (location.split("[/?]", -1)[0].contains(",")) {
      throw LarderException.unsupported(
          "Redis Sentinel and Redis Cluster are not supported; name one server");
    }
    Matcher server = SERVER.matcher(location);
    int port = server.matches() ? Integer.parseInt(requireNonNullElse(server.group(3), "6379")) : 0;
    if (port < 1 || port > 65_535) {
      throw LarderException.invalid(
          "the metadata URL is not of the form redis://[user][:password@]host[:port][/db]");
    }
    String[] userAndPassword = credentials.split(":", 2);
    var password = new Sensitive(userAndPassword.length == 2 ? unescape(userAndPassword[1]) : "");
    return new MetaUrl(
        requireNonNullElse(server.group(1), server.group(2)),
        port,
        Integer.parseInt(requireNonNullElse(server.group(4), "0")),
        unescape(userAndPassword[0]),
        password.or(fallbackPassword));
  }

  private static void checkScheme(String scheme) {
    switch (scheme) {
      case "redis" -> {}
      case "rediss" ->
          throw LarderException.unsupported("Redis over TLS (rediss://) is not supported");
      case "unix" ->
          throw LarderException.unsupported("Redis on a Unix socket (unix://) is not supported");
      default ->
          throw LarderException.unsupported(
              "metadata in '" + scheme + "' is not supported; only redis:// is");
    }
  }

  private static String unescape(String text) {
    return ESCAPES
        .matcher(text)
        .replaceAll(run -> Matcher.quoteReplacement(URLDecoder.decode(run.group(), UTF_8)));
  }

  /** The URL without its credentials. */
  @Override
  public String toString() {
    return "redis://"
        + (host.contains(":") ? "[" + host + "]" : host)
        + ":"
        + port
        + "/"
        + database;
  }
}
