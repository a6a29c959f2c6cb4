package io.larder.base;

import java.util.Arrays;
import java.util.Locale;
import java.util.stream.Collectors;

/**
 * The kinds of {@link LarderException}. Each outer layer translates them in one place, to an errno,
 * an exit code or a Kubernetes condition. Users see these names, so they must not change.
 */
public enum Reason {
  /** An option, URL or path is malformed. */
  INVALID_INPUT,
  /** The request is valid, but Larder does not support it. */
  UNSUPPORTED,
  /** The Kubernetes Secret that says how to reach a volume does not exist. */
  SECRET_MISSING,
  NOT_FORMATTED,
  /** The database or the bucket holds a different volume from the expected one. */
  WRONG_VOLUME,
  METADATA_DENIED,
  /** The metadata server's certificate is not accepted. */
  METADATA_UNTRUSTED,
  METADATA_UNAVAILABLE,
  BUCKET_MISSING,
  /** The object store does not accept the credentials, or cannot be trusted with them. */
  STORE_DENIED,
  /** The object store accepts the credentials, but they give no right to this object or prefix. */
  ACCESS_DENIED,
  /** The object store rejects a request for another cause, such as an object that is archived. */
  STORE_REFUSED,
  STORE_UNAVAILABLE,
  OBJECT_MISSING,
  /** Stored bytes fail their checksum, or do not follow their format. */
  CORRUPT,
  GROUP_UNAVAILABLE,
  /** A cache does not have a block, or could not store one that it was asked to keep. */
  NOT_CACHED,
  /** A bounded resource stayed exhausted until the deadline. */
  OVERLOADED,
  /** A mount has as many files or directories open as its memory allows. */
  TOO_MANY_OPEN,

  /** The inode no longer exists. */
  NO_SUCH_ENTRY,
  NOT_A_DIRECTORY,
  NAME_TOO_LONG,
  /** A directory has no entry with this name. */
  NO_SUCH_NAME,
  NO_SUCH_XATTR,
  /** The mount does not implement this call. Programs are expected to fall back to another. */
  NO_SUCH_OPERATION,
  /** A rename is too large to make. Programs are expected to copy and delete instead. */
  CROSS_DEVICE,
  EXISTS,
  IS_A_DIRECTORY,
  NOT_EMPTY,
  NOT_PERMITTED,
  /** The inode cannot be changed, because it was deleted and is in the trash. */
  IN_TRASH,
  READ_ONLY,
  /** The operation is not possible while the file is being written. */
  BUSY,
  FILE_TOO_LARGE,
  /** The result is larger than the caller's buffer. */
  TOO_LARGE,
  /** The volume, its Redis, or the space for scratch files is full. */
  NO_SPACE,
  QUOTA_EXCEEDED,
  /** An earlier server of this mount accepted writes that it could not store. */
  WRITES_LOST,
  /** Locks that a program holds are no longer in Redis. */
  LOCKS_LOST,
  /** A listing's cursor is from before Redis restarted or failed over. */
  CURSOR_LOST,
  /** A call to the local operating system failed. */
  SYSTEM,
  /** The calling program was killed, or received a signal while it waited for a lock. */
  CANCELLED,
  INTERRUPTED;

  /**
   * Returns whether a dependency is down or overloaded, so that the same call may succeed later.
   */
  public boolean isOutage() {
    return switch (this) {
      case METADATA_UNAVAILABLE, CURSOR_LOST, STORE_UNAVAILABLE, GROUP_UNAVAILABLE, OVERLOADED ->
          true;
      default -> false;
    };
  }

  /**
   * Whether an object store has said no. If it refuses every request, the credentials are probably
   * being replaced, and callers wait as they do in an outage.
   */
  public boolean isStoreRefusal() {
    return this == STORE_DENIED || this == ACCESS_DENIED || this == STORE_REFUSED;
  }

  /** Returns the name in the style of Kubernetes reasons, such as {@code BucketMissing}. */
  public String camelCase() {
    return Arrays.stream(name().split("_", -1))
        .map(word -> word.charAt(0) + word.substring(1).toLowerCase(Locale.ROOT))
        .collect(Collectors.joining());
  }
}
