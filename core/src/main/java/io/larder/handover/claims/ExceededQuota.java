package io.larder.handover.claims;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * The limit for which a change was refused.
 *
 * @param scope null if this build does not know it
 * @param directoryInode the directory that has the quota, or 0
 * @param limit in inodes if {@code countsInodes}, and otherwise in bytes; 0 if it is not known
 */
public record ExceededQuota(
    @Nullable Scope scope, long directoryInode, long limit, boolean countsInodes) {

  public enum Scope {
    DIRECTORY,
    VOLUME,
    /** The memory of the metadata engine. */
    METADATA
  }

  /** The message that says whose call was refused. */
  public record Report(Claim claim, ExceededQuota quota) {}

  /** A script in Redis can only fail with a text, which {@code accounts.lua} writes. */
  private static final Pattern REFUSAL =
      Pattern.compile(
          "the (?:directory with inode (\\d{1,18})|volume) has reached its quota of (\\d{1,18})"
              + " (bytes|inodes)");

  /** Returns empty unless the failure means EDQUOT or ENOSPC. */
  public static Optional<ExceededQuota> of(LarderException failure) {
    if (failure.reason() != Reason.QUOTA_EXCEEDED && failure.reason() != Reason.NO_SPACE) {
      return Optional.empty();
    }
    Matcher refusal = REFUSAL.matcher(failure.getMessage());
    if (!refusal.find()) {
      return failure.reason() == Reason.NO_SPACE
          ? Optional.of(new ExceededQuota(Scope.METADATA, 0, 0, false))
          : Optional.empty();
    }
    String directory = refusal.group(1);
    return Optional.of(
        new ExceededQuota(
            directory == null ? Scope.VOLUME : Scope.DIRECTORY,
            directory == null ? 0 : Long.parseLong(directory),
            Long.parseLong(refusal.group(2)),
            refusal.group(3).equals("inodes")));
  }
}
