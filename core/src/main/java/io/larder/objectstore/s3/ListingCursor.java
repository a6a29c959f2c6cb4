package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Json;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A position in a listing. It follows the server's tokens while they lead somewhere. If a token is
 * missing or leads to an earlier page, it continues after the greatest key instead. It is stored as
 * JSON, so its components keep their names.
 *
 * @param serverToken empty once the listing continues by keys
 * @param last the greatest key or prefix so far
 * @param seen digests of the first pages and of ever rarer later ones, which reveal any cycle
 */
record ListingCursor(
    int version, String serverToken, String last, int pages, int emptyPages, List<String> seen) {
  /** A server may send pages with no key while it passes deleted objects. */
  static final int MAX_EMPTY_PAGES = 10_000;

  private static final int FIRST_PAGES = 8;
  private static final int VERSION = 1;
  private static final String START = "{\"version\":" + VERSION + ",\"serverToken\":";

  /**
   * Also takes a server's own token, which a listing that Larder 0.1.0 has begun continues with.
   */
  static ListingCursor parse(String token) {
    return token.startsWith(START)
        ? Json.read(token, ListingCursor.class, "a listing's token")
        : new ListingCursor(VERSION, token, "", 0, 0, List.of());
  }

  boolean isByKey() {
    return serverToken.isEmpty() && !last.isEmpty();
  }

  /** Returns the key to start after. For a prefix, that is the end of all keys under it. */
  @Nullable String startAfter(String prefix) {
    if (!isByKey()) {
      return null;
    }
    return last.endsWith("/") && !last.equals(prefix)
        ? last + Character.toString(Character.MAX_CODE_POINT)
        : last;
  }

  /** Returns whether an earlier page is known to have had this key or prefix. */
  boolean hasPassed(String key) {
    return isByKey() ? compare(key, last) <= 0 : key.equals(last);
  }

  private static int compare(String one, String other) {
    return Arrays.compareUnsigned(one.getBytes(UTF_8), other.getBytes(UTF_8));
  }

  /** Returns the position after a page that had this digest and these new keys. */
  ListingCursor after(String digest, List<String> keys, String nextToken) {
    boolean isKept = pages < FIRST_PAGES || Integer.bitCount(pages) == 1;
    return new ListingCursor(
        VERSION,
        isByKey() ? "" : nextToken,
        keys.stream().reduce(last, (one, other) -> compare(one, other) < 0 ? other : one),
        pages + 1,
        keys.isEmpty() ? emptyPages + 1 : 0,
        isKept ? Stream.concat(seen.stream(), Stream.of(digest)).toList() : seen);
  }

  String toToken() {
    return Json.write(this);
  }
}
