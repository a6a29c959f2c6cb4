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
  /** A mount has as many files or directories open as its memory allows. */
  TOO_MANY_OPEN,
  NO_SUCH_ENTRY,
  NOT_A_DIRECTORY,
  NAME_TOO_LONG,
  /** A directory has no such name, where {@link #NO_SUCH_ENTRY} is an inode that is gone. */
  NO_SUCH_NAME,
  NO_SUCH_XATTR,
  /** A call that this mount does not offer, and that programs know to do without. */
  NO_SUCH_OPERATION,
  EXISTS,
  IS_A_DIRECTORY,
  NOT_EMPTY,
  NOT_PERMITTED,
  /** An inode that cannot be changed because it was deleted, and is kept in the trash. */
  IN_TRASH,
  READ_ONLY,
  /** A file that cannot be used like this while it is being written. */
  BUSY,
  FILE_TOO_LARGE,
  /** An answer that is larger than its caller can take. */
  TOO_LARGE,
  /** The volume, or its Redis, is full. */
  NO_SPACE,
  QUOTA_EXCEEDED,
  /** A script needs more than it may gather in one step. Its message says what. */
  UNPREPARED,
  /** Accepted writes that an earlier server could not store. */
  WRITES_LOST,
  /** Locks that a program holds are no longer in Redis. */
  LOCKS_LOST,
  /** A listing's cursor is from before Redis restarted or failed over. */
  CURSOR_LOST,
  /** The local operating system refused. */
  SYSTEM,
  /** A call whose caller has been killed, or has had a signal while it waited for a lock. */
  CANCELLED,
  INTERRUPTED;

  /** Whether something that is needed is away or busy, so that the same work may succeed later. */
  public boolean isOutage() {
    return switch (this) {
      case METADATA_UNAVAILABLE, CURSOR_LOST, STORE_UNAVAILABLE, GROUP_UNAVAILABLE, OVERLOADED ->
          true;
      default -> false;
    };
  }

  /** The name as Kubernetes writes reasons, such as {@code BucketMissing}. */
  public String camelCase() {
    return Arrays.stream(name().split("_", -1))
        .map(word -> word.charAt(0) + word.substring(1).toLowerCase(Locale.ROOT))
        .collect(Collectors.joining());
  }
}
