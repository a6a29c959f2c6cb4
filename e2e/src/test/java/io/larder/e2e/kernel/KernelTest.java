package io.larder.e2e.kernel;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.util.List;
import org.junit.jupiter.api.Tag;

/** Runs the {@link KernelChecks} on this machine's kernel. */
@Tag("slow")
class KernelTest extends KernelChecks {
  /** Runs the command in new namespaces, so that its processes and mounts end with it. */
  @Override
  Command.Result run(List<Object> command) {
    return Command.of(
            "unshare",
            "--net",
            "--mount-proc",
            "--pid",
            "--fork",
            "--kill-child",
            "sh",
            "-c",
            "ip link set lo up && mount -t tmpfs tmpfs /run && \"$@\"",
            "sh",
            command)
        .in(Machine.scratch("kernel"))
        .run();
  }
}
