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
   * Unknown fields are ignored. The error names {@code what}, not the text, which may be secret.
   */
  public static <T> T read(String text, Class<T> type, String what) {
    try {
      return requireNonNull(GSON.fromJson(text, type));
    } catch (RuntimeException e) {
      throw new LarderException(Reason.CORRUPT, what + " is not the JSON that was expected");
    }
  }
}
