package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.S3Exception;

/**
 * Makes writes that depend on what their key holds. Once a server has refused a condition as not
 * implemented, it is no longer sent that condition.
 */
final class ConditionalWrites {
  /** A write, which is given the value of its condition's header, or null to leave that out. */
  interface Write<T> {
    T send(S3Client client, @Nullable String condition);
  }

  private final S3Requests requests;
  private final Predicate<String> exists;
  private volatile boolean lacksIfNoneMatch;

  ConditionalWrites(S3Requests requests, Predicate<String> exists) {
    this.requests = requests;
    this.exists = exists;
  }

  /** Sends a PUT. A conflict with a concurrent request is a failure that callers retry. */
  <T> T create(String key, boolean isExclusive, Write<T> write) {
    if (!isExclusive) {
      return requests.call(key, client -> write.send(client, null));
    }
    if (!lacksIfNoneMatch) {
      try {
        return requests.call(key, client -> ifAbsent(key, client, write));
      } catch (LarderException e) {
        if (e.reason() != Reason.UNSUPPORTED) {
          throw e;
        }
      }
    }
    if (exists.test(key)) {
      throw taken(key);
    }
    T result = requests.call(key, client -> write.send(client, null));
    // Only this success shows that it was the condition that the server refused.
    lacksIfNoneMatch = true;
    return result;
  }

  private <T> T ifAbsent(String key, S3Client client, Write<T> write) {
    try {
      return write.send(client, "*");
    } catch (S3Exception e) {
      // A completion may send the status 200 first, and its failure in the body.
      throw e.statusCode() == 412 || hasCode(e, "PreconditionFailed") ? taken(key) : e;
    }
  }

  /** Completes an upload. After a conflict, AWS wants the whole upload to be made again. */
  <T> T complete(String key, boolean isExclusive, Write<T> write) {
    return create(
        key,
        isExclusive,
        (client, condition) -> {
          try {
            return write.send(client, condition);
          } catch (S3Exception e) {
            if (condition == null || !hasCode(e, "ConditionalRequestConflict")) {
              throw e;
            }
            throw exists.test(key)
                ? taken(key)
                : new LarderException(
                    Reason.OBJECT_MISSING,
                    requests.location()
                        + " dropped the upload of "
                        + key
                        + ", as another client changed that key at the same time");
          }
        });
  }

  /**
   * Sends a write that must replace only the version with this ETag, and on a server that cannot
   * check that, any version.
   */
  <T> T replace(String key, String quotedEtag, Write<T> write) {
    try {
      return requests.call(key, client -> write.send(client, quotedEtag));
    } catch (LarderException e) {
      if (e.reason() != Reason.UNSUPPORTED) {
        throw e;
      }
      return requests.call(key, client -> write.send(client, null));
    }
  }

  private static boolean hasCode(S3Exception failure, String code) {
    return requireNonNull(RefusedException.in(failure)).code.equals(code);
  }

  private LarderException taken(String key) {
    return new LarderException(
        Reason.EXISTS, "the object " + key + " in " + requests.location() + " exists");
  }
}
