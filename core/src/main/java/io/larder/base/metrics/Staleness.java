package io.larder.base.metrics;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.List;

/**
 * Why a mount no longer shows what a new mount with its options would. Unlike an outage, waiting
 * does not help. It is sent as JSON to processes of other releases, so its components cannot be
 * renamed.
 *
 * @param cause one of {@link #CAUSES}, or of those of a later release
 */
public record Staleness(String cause, String message) {
  /** The volume has another generation, in which the mount's inode numbers are other files. */
  public static final String RESTORED = "restored";

  public static final String EMPTY = "empty";
  public static final String OTHER_VOLUME = "other-volume";

  /** The mount's directory or image is deleted. */
  public static final String DELETED = "deleted";

  /** The mount's directory or image still exists, but its path no longer leads to it. */
  public static final String MOVED = "moved";

  /** A writable mount can no longer change anything. */
  public static final String UNWRITABLE = "unwritable";

  public static final List<String> CAUSES =
      List.of(RESTORED, EMPTY, OTHER_VOLUME, DELETED, MOVED, UNWRITABLE);

  /** Servers of all releases fail with these words if they cannot take a mount over for that. */
  public static final Staleness OF_RESTORED_VOLUME =
      new Staleness(RESTORED, "the volume was emptied or loaded from a dump while in use");

  /** Whether the programs that already use the mount can go on. */
  public boolean isUsable() {
    return cause.equals(MOVED);
  }

  /** Whether Redis has lost the metadata that the mount's inode numbers and slice ids refer to. */
  public boolean hasLostMetadata() {
    return cause.equals(RESTORED) || cause.equals(EMPTY) || cause.equals(OTHER_VOLUME);
  }

  public LarderException asFailure() {
    return new LarderException(Reason.WRONG_VOLUME, message + "; mount it again");
  }
}
