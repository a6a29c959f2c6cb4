package io.larder.redis;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A reply from Redis: nil, a string of bytes, a number, or a list of replies. */
public final class RedisReply {
  private final @Nullable Object value;

  public RedisReply(@Nullable Object value) {
    this.value = value;
  }

  public boolean isNil() {
    return value == null;
  }

  public boolean isList() {
    return value instanceof List<?>;
  }

  public byte[] bytes() {
    return (byte[]) requireNonNull(value);
  }

  public String text() {
    return new String(bytes(), UTF_8);
  }

  public String textOrEmpty() {
    return isNil() ? "" : text();
  }

  /** Decodes a list of alternating names and values, as HGETALL returns it. */
  public Map<String, RedisReply> fields() {
    List<RedisReply> items = list();
    var fields = new LinkedHashMap<String, RedisReply>();
    for (int i = 0; i < items.size(); i += 2) {
      fields.put(items.get(i).text(), items.get(i + 1));
    }
    return fields;
  }

  /** Decodes an integer or its decimal text. Nil counts as 0, like a counter that was never set. */
  public long number() {
    return value instanceof Long number ? number : isNil() ? 0 : Long.parseLong(text());
  }

  public List<RedisReply> list() {
    Object[] items = ((List<?>) requireNonNull(value)).toArray();
    var replies = new RedisReply[items.length];
    for (int i = 0; i < items.length; i++) {
      replies[i] = new RedisReply(items[i]);
    }
    return Arrays.asList(replies);
  }
}
