package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.services.s3.model.S3Exception;

/**
 * Reads ranges of one version of an object. A server may ignore the condition or the range, so the
 * response itself must show that it has the right bytes.
 */
record S3Reads(S3Requests requests, S3Versions versions) {
  private static final int SKIP_BYTES = 64 << 10;
  private static final Pattern RANGE =
      Pattern.compile("bytes[ =](\\d{1,18})-(\\d{1,18})/(?:(\\d{1,18})|\\*)");

  /**
   * The bytes of an object that a response has.
   *
   * @param objectBytes the length of the whole object, or -1 if the response does not say it
   */
  private record Span(long start, long end, long objectBytes) {}

  /** A response whose body was read, and is closed. */
  private record Received(Transfers.Download response, long objectBytes) {}

  void read(String key, VersionName name, long offset, MemorySegment into) {
    Received received;
    try {
      received = requests.send(key, clients -> get(clients.transfers(), key, name, offset, into));
    } catch (LarderException e) {
      // A replacement may be too short for the range, and the server may not have noticed it.
      throw e.reason() == Reason.CORRUPT
              && !versions.isCheckedByServer(name)
              && !versions.isListed(key, name)
          ? requests.failures().replaced(key)
          : e;
    }
    versions.require(key, name, received.response()::header, received.objectBytes());
  }

  private Received get(
      Transfers transfers, String key, VersionName name, long offset, MemorySegment into)
      throws IOException {
    try (Transfers.Download response = open(transfers, key, name, offset, into.byteSize())) {
      if (name.contradicts(response.header("etag"))) {
        throw requests.failures().replaced(key);
      }
      long end = offset + into.byteSize();
      Span span = spanOf(response, name, into.byteSize());
      if (span == null
          || span.start() > offset
          || span.end() < end
          || (span.objectBytes() >= 0
              && name.lengthBytes() >= 0
              && span.objectBytes() != name.lengthBytes())
          || !skip(response, offset - span.start())
          || S3Store.fill(response, into, null) != into.byteSize()
          || (span.end() == end && skip(response, 1))) {
        throw requests.failures().wrongLength(key);
      }
      return new Received(response, span.objectBytes());
    }
  }

  /**
   * Starts the download. A server fails the condition wrongly if it wants the ETag in another form
   * than it lists, so the ETag is then compared here.
   */
  private static Transfers.Download open(
      Transfers transfers, String key, VersionName name, long offset, long lengthBytes)
      throws IOException {
    String range = "bytes=" + offset + "-" + (offset + lengthBytes - 1);
    String condition = name.condition();
    if (condition == null) {
      return transfers.get(key, Map.of("range", range), null);
    }
    try {
      return transfers.get(key, Map.of("range", range, "if-match", condition), null);
    } catch (IOException | S3Exception e) {
      if (statusOf(e) != 412) {
        throw e;
      }
      try {
        Transfers.Download response = transfers.get(key, Map.of("range", range), null);
        if (!requireNonNullElse(response.header("etag"), "").replace("\"", "").isBlank()) {
          return response;
        }
        response.close();
      } catch (IOException | S3Exception second) {
        if (statusOf(second) != 416) {
          throw second;
        }
      }
      throw e;
    }
  }

  private static int statusOf(Exception failure) {
    RefusedException refusal = RefusedException.in(failure);
    return refusal == null ? 0 : refusal.status;
  }

  /** Returns null if the response does not make clear which bytes it has. */
  private static @Nullable Span spanOf(
      Transfers.Download response, VersionName name, long wantedBytes) {
    String range = response.header("content-range");
    if (range != null) {
      Matcher parts = RANGE.matcher(range);
      return parts.matches()
          ? new Span(
              Long.parseLong(parts.group(1)),
              Long.parseLong(parts.group(2)) + 1,
              parts.group(3) == null ? -1 : Long.parseLong(parts.group(3)))
          : null;
    }
    // The body may be the whole object, or that compressed on the way, or the range without a word.
    // Only the first has the object's length. Any body must end where its span does.
    boolean isWhole = Long.toString(name.lengthBytes()).equals(response.header("content-length"));
    return isWhole
        ? new Span(0, name.lengthBytes(), name.lengthBytes())
        : new Span(0, wantedBytes, -1);
  }

  /** Discards so many bytes, and returns whether the body had them. */
  private static boolean skip(Transfers.Download response, long lengthBytes) throws IOException {
    var scrap = MemorySegment.ofArray(new byte[(int) Math.min(SKIP_BYTES, lengthBytes)]);
    for (long left = lengthBytes; left > 0; ) {
      int count = response.read(scrap.asSlice(0, Math.min(left, scrap.byteSize())));
      if (count < 0) {
        return false;
      }
      left -= count;
    }
    return true;
  }
}
