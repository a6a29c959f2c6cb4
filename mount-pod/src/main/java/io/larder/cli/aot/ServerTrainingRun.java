package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.concurrent.Environment;
import io.larder.os.BackingFiles;
import io.larder.os.Descriptor;
import io.larder.supervisor.MountServer;
import io.larder.supervisor.Preloader;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * The servers' process in an {@link AotTrainingRun}. They share one JVM, because a cache holds the
 * profiles of only one.
 */
public final class ServerTrainingRun {
  private static final String BLOCK_PACKAGE = "io.larder.backend.volume.block.";

  private ServerTrainingRun() {}

  /** Starts a server for each socket that standard input names, and exits at the input's end. */
  public static void run() {
    Environment env = Environment.SYSTEM;
    Preloader.start(env);
    var classes = new OwnClasses();
    // This class uses Bouncy Castle, and the verifier loads it for every volume.
    classes.exclude(BLOCK_PACKAGE + "CipherStream", BLOCK_PACKAGE + "SliceBlock");
    new BufferedReader(new InputStreamReader(System.in, UTF_8))
        .lines()
        .forEach(
            socket ->
                env.start(
                    "server",
                    () -> MountServer.run(env, Path.of(socket), _ -> new StubBackingFiles())));
    classes.include(name -> !name.matches("io.larder.(cli|libfuse|fuse.stub)\\..*"));
    // An ordinary exit would wait, since a server outlasts a termination signal.
    Runtime.getRuntime().halt(0);
  }

  /** Accepts every file, so that the training covers passthrough without any privilege. */
  private static final class StubBackingFiles implements BackingFiles {
    private final AtomicInteger lastId = new AtomicInteger();

    @Override
    public boolean isPermitted() {
      return true;
    }

    @Override
    public int register(Descriptor file) {
      return lastId.incrementAndGet();
    }

    @Override
    public int unregister(int id) {
      return 0;
    }
  }
}
