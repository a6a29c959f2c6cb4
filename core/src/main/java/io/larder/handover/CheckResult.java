package io.larder.handover;

/**
 * A server's answer to the question whether its mount shows what a new mount would. It is sent as
 * JSON to processes of other releases, so its components and constants cannot be renamed.
 *
 * @param detail the cause, unless the mount is current
 */
public record CheckResult(Verdict verdict, String detail) {
  public static final CheckResult CURRENT = new CheckResult(Verdict.CURRENT, "");

  /** For a mount that Larder 0.1.0 serves, or that it began without recording the generation. */
  public static final CheckResult OF_EARLIER_RELEASE =
      new CheckResult(
          Verdict.UNKNOWN, "an earlier release began it, and may have missed a restore");

  public enum Verdict {
    CURRENT,
    STALE,
    /** The server cannot tell, and never will. */
    UNKNOWN,
    /** The server cannot reach its back end. */
    UNREACHABLE,
    /** The server exited before it answered. */
    UNANSWERED
  }

  /** The body of a {@code CHECKED} message, with the number of the request that it answers. */
  record Reply(int request, CheckResult result) {}
}
