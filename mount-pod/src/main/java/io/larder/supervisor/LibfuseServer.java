package io.larder.supervisor;

import io.larder.base.concurrent.Environment;
import io.larder.handover.MountAssignment;
import io.larder.libfuse.LibfuseMount;
import io.larder.os.Mounts;
import io.larder.runtime.ClientRuntime;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import java.nio.file.Path;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The only process of a mount with {@code fuse=jnr}, which is served through libfuse. libfuse
 * cannot hand a mount over to another process, so this server has no supervisor.
 */
final class LibfuseServer {
  /**
   * This server is started with a supervisor's small JVM settings. It moves data, so these options
   * give it a server's compiler and heap.
   */
  static final String JAVA_OPTIONS =
      LibfuseMount.JAVA_OPTION
          + " -XX:TieredStopAtLevel=4 -XX:CompileThresholdScaling=1 -XX:MaxRAMPercentage=20"
          + " -Djdk.internal.foreign.DowncallLinker.USE_SPEC=true";

  private static final Logger LOG = LoggerFactory.getLogger(LibfuseServer.class);

  private LibfuseServer() {}

  /**
   * Serves until the file system is unmounted, either from outside or because this process got a
   * signal.
   */
  static void run(
      Environment env, Path mountPoint, MountAssignment assignment, Consumer<String> onReady) {
    var unmounted = new AtomicBoolean(true);
    var finished = new CompletableFuture<Boolean>();
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  if (!unmounted.get()) {
                    Mounts.abort(mountPoint);
                    finished.join();
                    Runtime.getRuntime().halt(0);
                  }
                }));
    try (ClientRuntime runtime =
        ClientRuntime.start(Environment.SYSTEM, assignment.access(), assignment.options())) {
      runtime.exportMetrics(false);
      FileSystem fileSystem =
          runtime.mount(RecoveryState.ephemeral(), false, assignment.mountPoint());
      String readOnlyBecause = runtime.readOnlyReason().orElse("");
      try {
        LibfuseMount.serve(
            mountPoint,
            fileSystem,
            assignment.options(),
            runtime.metrics(),
            () -> {
              unmounted.set(false);
              LOG.info(MountPoints.readyMessage(mountPoint, readOnlyBecause));
              onReady.accept(readOnlyBecause);
            });
      } finally {
        unmounted.set(true);
        runtime.finish();
      }
    } finally {
      finished.complete(true);
    }
  }
}
