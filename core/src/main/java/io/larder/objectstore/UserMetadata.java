package io.larder.objectstore;

import static java.util.Objects.requireNonNullElse;

import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * The user metadata of objects in one kind of store. Servers and other clients change the letter
 * case of its names, so case is ignored.
 *
 * @param tokenName the field for {@link PlainBucket.WriteOptions#token}
 */
public record UserMetadata(String tokenName) {
  /** Returns the fields to store with a new object. The token may be empty. */
  public Map<String, String> toStore(Map<String, String> fields, String token) {
    return token.isEmpty() ? fields : merged(fields, Map.of(tokenName, token));
  }

  public boolean hasToken(@Nullable Map<String, String> stored, String token) {
    return token.equals(inLowerCase(stored).get(tokenName));
  }

  /** Returns the fields for a {@link PlainBucket.Head}. */
  public Map<String, String> visible(@Nullable Map<String, String> stored) {
    Map<String, String> fields = inLowerCase(stored);
    fields.remove(tokenName);
    return fields;
  }

  /** Returns the stored fields with these changes, whose names are in lower case. */
  public static Map<String, String> merged(
      @Nullable Map<String, String> stored, Map<String, String> changes) {
    var fields = new HashMap<>(requireNonNullElse(stored, Map.of()));
    fields.keySet().removeIf(name -> changes.containsKey(name.toLowerCase(Locale.ROOT)));
    fields.putAll(changes);
    return fields;
  }

  /** Of two names that differ only in case, the one in lower case sorts last, and so wins. */
  private static Map<String, String> inLowerCase(@Nullable Map<String, String> stored) {
    var fields = new HashMap<String, String>();
    new TreeMap<>(requireNonNullElse(stored, Map.of()))
        .forEach(
            (name, value) ->
                fields.put(name.toLowerCase(Locale.ROOT), requireNonNullElse(value, "")));
    return fields;
  }
}
