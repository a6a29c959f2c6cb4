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
 * The one process of a mount on the portable front end. libfuse cannot hand a mount over, so it has
 * no supervisor.
 */
final class LibfuseServer {
  /**
   * It is started as a supervisor is, but moves data, and so needs a server's compiler and heap.
   */
  static final String JAVA_OPTIONS =
      LibfuseMount.JAVA_OPTION + " -XX:TieredStopAtLevel=4 -XX:MaxRAMPercentage=20";

  private static final Logger LOG = LoggerFactory.getLogger(LibfuseServer.class);

  private LibfuseServer() {}

  /** Returns once the file system is unmounted, by anybody or for a signal to this process. */
  static void run(
      Environment env, Path mountPoint, MountAssignment assignment, Consumer<String> whenReady) {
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
    try (ClientRuntime engine =
        ClientRuntime.start(Environment.SYSTEM, assignment.access(), assignment.options())) {
      engine.export(false);
      FileSystem fileSystem =
          engine.mount(RecoveryState.ephemeral(), false, assignment.mountPoint());
      String readOnlyBecause = engine.readOnlyBecause().orElse("");
      try {
        LibfuseMount.serve(
            mountPoint,
            fileSystem,
            assignment.options(),
            engine.metrics(),
            () -> {
              unmounted.set(false);
              LOG.info(MountPoints.readiness(mountPoint, readOnlyBecause));
              whenReady.accept(readOnlyBecause);
            });
      } finally {
        unmounted.set(true);
        engine.finish();
      }
    } finally {
      finished.complete(true);
    }
  }
}
