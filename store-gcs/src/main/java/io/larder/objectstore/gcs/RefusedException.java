package io.larder.objectstore.gcs;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import com.google.gson.JsonParseException;
import com.google.gson.JsonParser;
import com.google.gson.JsonPrimitive;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.Locale;
import java.util.regex.Pattern;
import java.util.zip.GZIPInputStream;

/**
 * A server responded with an error. The message is its explanation on one line, and may be empty.
 */
final class RefusedException extends IOException {
  static final int MAX_BODY_BYTES = 16 << 10;
  private static final int MAX_MESSAGE_CHARS = 400;

  /** Access tokens, refresh tokens and JSON Web Tokens. */
  private static final Pattern TOKEN = Pattern.compile("(ya29\\.|1//|eyJ)[\\w.-]+");

  final String host;
  final int status;

  /**
   * The name of the error, such as {@code userProjectMissing} or {@code invalid_grant}, or empty.
   */
  final String code;

  /** Whether the body had the form of Google's errors. Failed downloads have plain text instead. */
  final boolean isStructured;

  private RefusedException(
      String host, int status, String code, String explanation, boolean isStructured) {
    super(printable(explanation));
    this.host = host;
    this.status = status;
    this.code = code.matches("[\\w.]{1,64}") ? code : "";
    this.isStructured = isStructured;
  }

  static RefusedException of(String host, int status, byte[] body) {
    String text = new String(uncompressed(body), UTF_8).strip();
    try {
      JsonObject root = JsonParser.parseString(text).getAsJsonObject();
      if (root.get("error") instanceof JsonObject error) {
        String code =
            error.get("errors") instanceof JsonArray all && !all.isEmpty()
                ? textOf(all.get(0).getAsJsonObject(), "reason")
                : textOf(error, "status");
        return new RefusedException(host, status, code, textOf(error, "message"), true);
      }
      return new RefusedException(
          host, status, textOf(root, "error"), textOf(root, "error_description"), true);
    } catch (JsonParseException | IllegalStateException _) {
      return new RefusedException(
          host,
          status,
          "",
          text.startsWith("<") ? "" : text.replace("&#39;", "'").replace("&quot;", "\""),
          false);
    }
  }

  private static String textOf(JsonObject object, String field) {
    return object.get(field) instanceof JsonPrimitive value ? value.getAsString() : "";
  }

  private static byte[] uncompressed(byte[] body) {
    try (var in = new GZIPInputStream(new ByteArrayInputStream(body))) {
      return in.readNBytes(MAX_BODY_BYTES);
    } catch (IOException _) {
      return body;
    }
  }

  /** Makes another program's text fit into a message: short, on one line, and without tokens. */
  static String printable(String text) {
    String line =
        TOKEN
            .matcher(text)
            .replaceAll("[token]")
            .replaceAll("[\\s\\p{Cntrl}]+", " ")
            .strip()
            .replaceFirst("\\.$", "");
    return line.length() > MAX_MESSAGE_CHARS ? line.substring(0, MAX_MESSAGE_CHARS) + "..." : line;
  }

  /** Returns whether the explanation has these words, which must be in lower case. */
  boolean says(String words) {
    return String.valueOf(getMessage()).toLowerCase(Locale.ROOT).contains(words);
  }

  /** An organization's policies refuse requests with the same status. */
  boolean isFailedCondition() {
    return status == 412 && (says("pre-condition") || says("precondition"));
  }

  boolean isTransient() {
    return (status >= 500 && status != 501)
        || status == 408
        || status == 429
        || code.toLowerCase(Locale.ROOT).endsWith("ratelimitexceeded");
  }

  String name() {
    return code.isEmpty() ? "HTTP " + status : code;
  }

  /** Returns the error's name and its explanation. */
  String answer() {
    return name() + ("".equals(getMessage()) ? "" : " (" + getMessage() + ")");
  }

  /** A missing object is reported this way, and no caller shows the stack trace. */
  @Override
  public synchronized Throwable fillInStackTrace() {
    return this;
  }
}
