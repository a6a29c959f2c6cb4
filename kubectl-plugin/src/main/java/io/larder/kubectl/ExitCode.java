package io.larder.kubectl;

/** The exit codes of {@code kubectl larder}, which scripts depend on. */
final class ExitCode {
  static final int OK = 0;

  /** {@code why} has found a cause in Larder's part, or {@code doctor} a problem. */
  static final int PROBLEM = 1;

  static final int WRONG_USAGE = 2;

  /** The pod's trouble is not Larder's. */
  static final int ELSEWHERE = 3;

  /** The command could not look at all that it needs, or could not tell. */
  static final int UNKNOWN = 4;

  private ExitCode() {}
}
