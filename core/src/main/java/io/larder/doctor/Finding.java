package io.larder.doctor;

import java.util.List;

/**
 * What one check found.
 *
 * @param cause one word for programs; empty, like {@code fix}, if all is well
 */
public record Finding(Level level, String subject, String cause, String text, String fix) {
  /** A problem costs speed or calls now; a warning may later. */
  public enum Level {
    OK,
    WARNING,
    PROBLEM
  }

  public static Finding fine(String subject, String text) {
    return new Finding(Level.OK, subject, "", text, "");
  }

  public static Finding warning(String subject, String cause, String text, String fix) {
    return new Finding(Level.WARNING, subject, cause, text, fix);
  }

  public static Finding problem(String subject, String cause, String text, String fix) {
    return new Finding(Level.PROBLEM, subject, cause, text, fix);
  }

  /** The problems, or if there are none, this good news. */
  public static List<Finding> orFine(List<Finding> problems, String subject, String text) {
    return problems.isEmpty() ? List.of(fine(subject, text)) : problems;
  }
}
