package io.larder.doctor;

import io.larder.output.Terminal;
import java.util.List;

/**
 * The result of one check. Its components are the fields of {@code larder doctor --json}.
 *
 * @param subject what was checked, such as "kernel"
 * @param cause one word that programs can match; empty if the level is OK
 * @param text what was found
 * @param fix what the user can do about it; empty if the level is OK
 */
public record Finding(Level level, String subject, String cause, String text, String fix) {
  private static final int INDENT = 9;

  /**
   * How serious a finding is. A problem is slowing or failing calls now, and a warning may do so
   * later.
   */
  public enum Level {
    OK,
    WARNING,
    PROBLEM
  }

  public static Finding ok(String subject, String text) {
    return new Finding(Level.OK, subject, "", text, "");
  }

  public static Finding warning(String subject, String cause, String text, String fix) {
    return new Finding(Level.WARNING, subject, cause, text, fix);
  }

  public static Finding problem(String subject, String cause, String text, String fix) {
    return new Finding(Level.PROBLEM, subject, cause, text, fix);
  }

  /** Returns the problems, or one OK finding with this text if there are none. */
  public static List<Finding> orOk(List<Finding> problems, String subject, String text) {
    return problems.isEmpty() ? List.of(ok(subject, text)) : problems;
  }

  /** Returns the text for a terminal: the level, what was found, and below it the fix. */
  public String format(Terminal terminal) {
    String label =
        switch (level) {
          case OK -> terminal.paint(Terminal.GREEN, "ok       ");
          case WARNING -> terminal.paint(Terminal.YELLOW, "warning  ");
          case PROBLEM -> terminal.paint(Terminal.RED, "PROBLEM  ");
        };
    return label
        + terminal.wrap(INDENT, subject + ": " + text)
        + (fix.isEmpty() ? "" : "\n" + " ".repeat(INDENT) + terminal.wrap(INDENT, fix));
  }
}
