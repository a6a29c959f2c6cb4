package io.larder.group.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Runs Jazzer on {@link ProtocolFuzzer}. */
@Tag("long")
class FuzzTest {
  /**
   * Jazzer runs in its own process, because it instruments classes. Set {@code -Dlarder.fuzz.runs}
   * for a longer run.
   */
  @Test
  void jazzerFindsNoInputThatBreaksAReaderOfTheProtocol() throws IOException {
    Path work = Machine.scratch("fuzz");
    Path corpus = Files.createDirectory(work.resolve("corpus"));
    for (byte[] seed : ProtocolFuzzer.seeds()) {
      Files.write(Files.createTempFile(corpus, "seed", ""), seed);
    }
    int runs = Integer.getInteger("larder.fuzz.runs", 100_000);

    Command.Result result =
        Command.of(
                Path.of(System.getProperty("java.home"), "bin", "java"),
                "-Xmx512m",
                "--enable-native-access=ALL-UNNAMED",
                "-XX:+EnableDynamicAgentLoading",
                "-cp",
                System.getProperty("java.class.path"),
                "com.code_intelligence.jazzer.Jazzer",
                "--target_class=" + ProtocolFuzzer.class.getName(),
                "--instrumentation_includes=io.larder.group.**:io.larder.cache.**",
                "--custom_hook_includes=io.larder.**",
                "-seed=1",
                "-runs=" + runs,
                "-timeout=30",
                corpus)
            .in(work)
            .run();

    assertThat(result.err())
        .contains("Instrumented io.larder.group.protocol.PeerRequest", "Done " + runs + " runs");
    assertThat(result.exitCode()).isZero();
  }
}
