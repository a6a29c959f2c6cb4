package io.larder.e2e;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Mounts on Linux 6.1. One guest runs all of {@code old-kernel-checks.py}. */
@Tag("long")
class OldKernelTest {
  private static final Path CHECKS =
      Machine.ROOT.resolve("e2e/src/test/resources/old-kernel-checks.py");
  private static final int GUEST_SECONDS = 2400;

  /** These show a fault that docs/guarantees.md states. Once it is mended, they must pass. */
  private static final List<String> READ_ZEROS =
      List.of("reader_beside_a_busy_appender", "mapping_beside_an_appender");

  private static String console;

  @BeforeAll
  @Timeout(2 * GUEST_SECONDS)
  static void runGuest() {
    Command.Result guest =
        Command.of(
                Machine.ROOT.resolve("hack/old-kernel.sh"),
                "python3",
                CHECKS,
                Build.CURRENT.program())
            .with("LARDER_GUEST_SECONDS", Integer.toString(GUEST_SECONDS))
            .within(Duration.ofSeconds(GUEST_SECONDS + 600))
            .run();
    console = guest.out() + guest.err();
    assertThat(console).contains("kernel 6.1.");
  }

  static Stream<String> checks() throws IOException {
    return Pattern.compile("@check\\ndef (\\w+)")
        .matcher(Files.readString(CHECKS))
        .results()
        .map(check -> check.group(1));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource("checks")
  void hasItsExpectedResult(String check) {
    assertThat(console)
        .contains(
            "result " + check + (READ_ZEROS.contains(check) ? " failed with zeros" : " passed"));
  }
}
