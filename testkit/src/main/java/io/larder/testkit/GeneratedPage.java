package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.stream.Collectors;

/** Keeps a page of the manual in step with the code that it is made from. */
public final class GeneratedPage {
  private static final String COMMAND = "hack/regenerate.sh";

  private GeneratedPage() {}

  /**
   * Fails unless the file has this text, under a note that says where it is from. {@code
   * -Dlarder.regenerate=true} rewrites it.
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

  /** A row of a Markdown table. An empty cell stays empty. */
  public static String row(String... cells) {
    return Arrays.stream(cells)
        .map(cell -> cell.replace("|", "\\|").replace("*", "\\*").replace('\n', ' '))
        .collect(Collectors.joining(" | ", "| ", " |\n"));
  }

  public static String code(String text) {
    return text.isEmpty() ? "" : "`" + text + "`";
  }
}
