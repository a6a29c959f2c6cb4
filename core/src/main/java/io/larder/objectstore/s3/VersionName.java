package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.Hashing;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * The string by which {@link S3PlainBucket} names a version: {@code TAG[@SECONDS-LENGTH][#WRITE]}.
 * A name that has only the tag is <em>bare</em>.
 *
 * @param tag the server's ETag, or {@code ~} and a digest of one that is unfit for a name or for a
 *     condition, or only {@code ~} if the server gave none
 * @param seconds the object's time, or 0 if it is unknown
 * @param lengthBytes the object's length, or -1 if the name has neither that nor a time
 * @param write empty, or a random name for one write by this process
 */
record VersionName(String tag, long seconds, long lengthBytes, String write) {
  private static final String ODD = "~";
  private static final Pattern PLAIN_ETAG = Pattern.compile("[\\w.+/=:-]{1,128}");
  private static final Pattern FORM =
      Pattern.compile("(.*?)(?:@(\\d{1,12})-(\\d{1,18}))?(?:#(\\p{XDigit}{16}))?", Pattern.DOTALL);
  private static final Pattern DECORATION = Pattern.compile("^W/|-gzip$");
  private static final Pattern HEXADECIMAL = Pattern.compile("[\\p{XDigit}-]+");

  static VersionName parse(String name) {
    Matcher parts = FORM.matcher(name);
    var _ = parts.matches(); // Every text has this form.
    boolean hasTime = parts.group(2) != null;
    return new VersionName(
        parts.group(1),
        hasTime ? Long.parseLong(parts.group(2)) : 0,
        hasTime ? Long.parseLong(parts.group(3)) : -1,
        requireNonNullElse(parts.group(4), ""));
  }

  /** Takes an ETag as the server gave it. */
  static VersionName bare(String etag) {
    String tag = etag.replace("\"", "");
    if (etag.startsWith("W/\"") || !PLAIN_ETAG.matcher(tag).matches()) {
      tag = canonical(etag).isEmpty() ? ODD : digestOf(etag);
    }
    return new VersionName(tag, 0, -1, "");
  }

  private static String digestOf(String etag) {
    return ODD + Hashing.shortName(canonical(etag), 16);
  }

  /** Removes the differences between the forms in which servers and proxies give one ETag. */
  private static String canonical(String etag) {
    String core = DECORATION.matcher(etag.replace("\"", "").strip()).replaceAll("");
    return HEXADECIMAL.matcher(core).matches() ? core.toLowerCase(Locale.ROOT) : core;
  }

  VersionName withTime(long newSeconds, long newLengthBytes) {
    return new VersionName(tag, newSeconds, newLengthBytes, write);
  }

  VersionName withNewWrite() {
    return new VersionName(tag, seconds, lengthBytes, Hashing.randomHex(8));
  }

  VersionName withoutWrite() {
    return new VersionName(tag, seconds, lengthBytes, "");
  }

  boolean isBare() {
    return lengthBytes < 0 && write.isEmpty();
  }

  /** Returns the value for {@code If-Match}, or null if no server could be trusted to match it. */
  @Nullable String condition() {
    return tag.startsWith(ODD) ? null : '"' + tag + '"';
  }

  /** Returns whether both this name and the server have an ETag, and they are different ones. */
  boolean contradicts(@Nullable String etag) {
    if (etag == null || tag.equals(ODD) || canonical(etag).isEmpty()) {
      return false;
    }
    return !canonical(tag).equals(canonical(etag)) && !tag.equals(digestOf(etag));
  }

  @Override
  public String toString() {
    return tag
        + (lengthBytes < 0 ? "" : "@" + seconds + "-" + lengthBytes)
        + (write.isEmpty() ? "" : "#" + write);
  }
}
