package io.larder.base;

import static java.util.Objects.requireNonNull;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;

/** JSON for records that are stored in Redis or passed between Larder's processes. */
public final class Json {
  private static final Gson GSON = new GsonBuilder().disableHtmlEscaping().create();

  private Json() {}

  public static String write(Object value) {
    return GSON.toJson(value);
  }

  public static String pretty(Object value) {
    return GSON.newBuilder().setPrettyPrinting().create().toJson(value);
  }

  /**
   * Parses the text, and ignores unknown fields. An error message names {@code what} and does not
   * quote the text, which may hold secrets.
   */
  public static <T> T read(String text, Class<T> type, String what) {
    try {
      return requireNonNull(GSON.fromJson(text, type));
    } catch (RuntimeException e) {
      throw new LarderException(Reason.CORRUPT, what + " is not the JSON that was expected");
    }
  }
}
