package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Examples;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/**
 * Checks that each file in {@code examples/} is used by a cluster test. It reads the tests' source
 * code, and needs no cluster itself.
 */
class ExamplesTest {
  private static final Path TESTS = Machine.ROOT.resolve("e2e/src/test/java/io/larder/e2e/cluster");

  @Test
  void eachExampleIsUsedByAClusterTest() throws IOException {
    var source = new StringBuilder();
    try (Stream<Path> tests = Files.list(TESTS);
        Stream<Path> examples = Files.list(Examples.DIRECTORY)) {
      for (Path test : tests.filter(Files::isRegularFile).toList()) {
        source.append(Files.readString(test));
      }
      assertThat(examples.map(example -> "\"" + example.getFileName() + "\""))
          .isNotEmpty()
          .allMatch(source.toString()::contains);
    }
  }
}
