package io.larder.base;

import java.util.Arrays;
import java.util.Locale;
import java.util.stream.Collectors;

/** The kinds of failure. Each edge translates them once: to an errno, an exit code, a condition. */
public enum Reason {
  /** An option, URL or path that makes no sense. */
  INVALID_INPUT,
  /** Something valid that Larder lacks. */
  UNSUPPORTED,
  /** The Kubernetes Secret that says how to reach a volume does not exist. */
  SECRET_MISSING,
  NOT_FORMATTED,
  /** The database or the bucket holds another volume than the one that was meant. */
  WRONG_VOLUME,
  METADATA_DENIED,
  METADATA_UNAVAILABLE,
  BUCKET_MISSING,
  STORE_DENIED,
  STORE_UNAVAILABLE,
  OBJECT_MISSING,
  /** Stored bytes that fail their checksum or do not follow their format. */
  CORRUPT,
  GROUP_UNAVAILABLE,
  /** A cache did not keep what it was asked to keep. */
  NOT_CACHED,
  /** A bounded resource stayed exhausted until the deadline. */
  OVERLOADED,
  NO_SUCH_ENTRY,
  NOT_A_DIRECTORY,
  NAME_TOO_LONG,
  /** The local operating system refused. */
  SYSTEM,
  INTERRUPTED;

  /** The name as Kubernetes writes reasons, such as {@code BucketMissing}. */
  public String camelCase() {
    return Arrays.stream(name().split("_", -1))
        .map(word -> word.charAt(0) + word.substring(1).toLowerCase(Locale.ROOT))
        .collect(Collectors.joining());
  }
}
