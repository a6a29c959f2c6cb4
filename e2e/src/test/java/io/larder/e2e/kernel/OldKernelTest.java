package io.larder.e2e.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Runs the {@link KernelChecks} on Linux 6.1, in a virtual machine whose CPU may be emulated. */
@Tag("long")
class OldKernelTest extends KernelChecks {
  private static final int GUEST_SECONDS = 2400;

  @Override
  Command.Result run(List<Object> command) {
    return Command.of(
            Machine.ROOT.resolve("hack/old-kernel.sh"), "env", "CHECK_SECONDS=600", command)
        .withEnv("LARDER_GUEST_SECONDS", Integer.toString(GUEST_SECONDS))
        .withTimeout(Duration.ofSeconds(GUEST_SECONDS + 600))
        .run();
  }

  @Test
  void theGuestRunsLinux61() {
    assertThat(console()).contains("kernel 6.1.");
  }
}
