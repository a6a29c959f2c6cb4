package io.larder.mount;

import io.larder.base.LarderException;
import io.larder.engine.Engine;
import io.larder.fuse.FuseServer;
import io.larder.handover.Assignment;
import io.larder.handover.KeeperLink;
import io.larder.os.Posix;
import java.nio.file.Path;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The process that answers the kernel: a supervisor's child, or the container of a mount pod. */
public final class MountServer {

  private static final Logger LOG = LoggerFactory.getLogger(MountServer.class);

  private MountServer() {}

  /** Serves the mount of the keeper at this socket until it is unmounted. Returns the exit code. */
  public static int run(Path socket) {
    Posix.detachFromTerminal(); // Ctrl-C is for the supervisor, which unmounts first.
    KeeperLink keeper = KeeperLink.take(socket);
    FuseServer server;
    Engine engine = null;
    try {
      Assignment assignment = keeper.assignment();
      engine = Engine.start(assignment.access(), assignment.options());
      server =
          new FuseServer(
              keeper.handle(),
              engine.newFileSystem(),
              engine.warmTarget(),
              assignment.options(),
              engine.metrics());
    } catch (LarderException e) {
      if (engine != null) {
        engine.close();
      }
      keeper.reportFailure(e.getMessage());
      return 1;
    }
    Engine running = engine;
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  server.leave();
                  running.close();
                }));
    server.start();
    keeper.reportReady();
    LOG.info("serving the volume '{}', read-only", engine.volumeName());
    server.awaitUnmount();
    return 0;
  }
}
