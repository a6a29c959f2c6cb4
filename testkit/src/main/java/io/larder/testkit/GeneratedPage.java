package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.stream.Collectors;

/** Keeps a page of the manual in sync with the code that it is generated from. */
public final class GeneratedPage {
  private static final String COMMAND = "hack/regenerate.sh";

  private GeneratedPage() {}

  /**
   * Fails unless the file has this text, beneath a note that says it is generated. With {@code
   * -Dlarder.regenerate=true}, it rewrites the file instead.
   */
  public static void requireCurrent(String path, String text) {
    Path file = Machine.ROOT.resolve(path);
    String whole = "<!-- Made from the code by " + COMMAND + ". -->\n" + text;
    try {
      if (Boolean.getBoolean("larder.regenerate")) {
        Files.writeString(file, whole);
      } else if (!Files.readString(file).equals(whole)) {
        throw new AssertionError(path + " is out of date; run " + COMMAND);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Returns a row of a Markdown table, with its cells escaped. */
  public static String row(String... cells) {
    return Arrays.stream(cells)
        .map(cell -> cell.replace("|", "\\|").replace("*", "\\*").replace('\n', ' '))
        .collect(Collectors.joining(" | ", "| ", " |\n"));
  }

  public static String code(String text) {
    return text.isEmpty() ? "" : "`" + text + "`";
  }
}
