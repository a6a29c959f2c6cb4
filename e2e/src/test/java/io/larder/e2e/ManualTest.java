package io.larder.e2e;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Checks the links in the README and in {@code docs/}. */
class ManualTest {
  private static final Pattern LINK = Pattern.compile("]\\(([^):#]*)(?:#([^)]*))?\\)");

  private static List<String> anchorsOf(Path page) throws IOException {
    return Files.readAllLines(page).stream()
        .filter(line -> line.startsWith("#"))
        .map(
            line ->
                line.replaceFirst("#+ ", "")
                    .toLowerCase(Locale.ROOT)
                    .replaceAll("[^\\w -]", "")
                    .replace(' ', '-'))
        .toList();
  }

  @Test
  void noLinkIsBrokenAndTheReadmeLinksToEveryPage() throws IOException {
    Path readme = Machine.ROOT.resolve("README.md");
    List<Path> pages;
    try (Stream<Path> docs = Files.walk(Machine.ROOT.resolve("docs"))) {
      pages =
          Stream.concat(Stream.of(readme), docs.filter(file -> file.toString().endsWith(".md")))
              .toList();
    }
    var broken = new ArrayList<String>();
    for (Path page : pages) {
      for (Matcher link = LINK.matcher(Files.readString(page)); link.find(); ) {
        Path target = link.group(1).isEmpty() ? page : page.resolveSibling(link.group(1));
        if (!Files.exists(target)
            || (link.group(2) != null && !anchorsOf(target).contains(link.group(2)))) {
          broken.add(page.getFileName() + link.group());
        }
      }
    }
    assertThat(broken).isEmpty();
    assertThat(Files.readString(readme))
        .contains(
            pages.stream().skip(1).map(page -> "(" + Machine.ROOT.relativize(page) + ")").toList());
  }
}
