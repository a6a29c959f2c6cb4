package io.larder.e2e.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Runs {@code kernel-checks.py} once, and reports each of its checks as a test. Subclasses choose
 * the kernel.
 */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class KernelChecks {
  private static final Path SCRIPT =
      Machine.ROOT.resolve("e2e/src/test/resources/kernel-checks.py");

  private String console;

  /** Runs the command as root, in an empty directory and in its own network namespace. */
  abstract Command.Result run(List<Object> command);

  String console() {
    return console;
  }

  @BeforeAll
  @Timeout(value = 80, unit = TimeUnit.MINUTES)
  void runChecks() {
    Command.Result result =
        run(List.of("python3", "-B", SCRIPT, Build.CURRENT.program(), Machine.program("moto")));
    console = result.out() + result.err();
  }

  Stream<String> checks() throws IOException {
    return Pattern.compile("@check\\ndef (\\w+)")
        .matcher(Files.readString(SCRIPT))
        .results()
        .map(check -> check.group(1));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource("checks")
  void passes(String check) {
    assertThat(console).contains("result " + check + " passed");
  }
}
