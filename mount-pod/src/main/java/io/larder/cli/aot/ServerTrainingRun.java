package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.concurrent.Environment;
import io.larder.supervisor.MountServer;
import io.larder.supervisor.Preloader;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.file.Path;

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
        .forEach(socket -> env.start("server", () -> MountServer.run(env, Path.of(socket))));
    classes.include(name -> !name.matches("io.larder.(cli|libfuse|fuse.stub)\\..*"));
    // An ordinary exit would wait, since a server outlasts a termination signal.
    Runtime.getRuntime().halt(0);
  }
}
