package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Needs no cluster: it reads the source of the tests that do. */
class ExamplesTest {
  private static final Path TESTS = Machine.ROOT.resolve("e2e/src/test/java/io/larder/e2e/cluster");

  @Test
  void aClusterTestNamesEachExample() throws IOException {
    var source = new StringBuilder();
    try (Stream<Path> tests = Files.list(TESTS);
        Stream<Path> examples = Files.list(Examples.DIRECTORY)) {
      for (Path test : tests.toList()) {
        source.append(Files.readString(test));
      }
      assertThat(examples.map(example -> "\"" + example.getFileName() + "\""))
          .isNotEmpty()
          .allMatch(source.toString()::contains);
    }
  }
}
