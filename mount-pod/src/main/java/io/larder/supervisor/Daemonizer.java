package io.larder.supervisor;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.MemoryBudget;
import io.larder.config.Settings;
import io.larder.handover.MountAssignment;
import io.larder.os.Posix;
import java.io.IOException;
import java.io.PrintStream;
import java.io.Writer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;

/**
 * Runs a supervisor, or the libfuse server, in a child process. The assignment goes through a pipe,
 * because it holds secrets and anybody can read a process's arguments. The child responds with one
 * line, which says that the mount is ready or why it failed.
 */
public final class Daemonizer {
  private static final String READY = "ready:";

  private Daemonizer() {}

  /**
   * Starts the mount in the background, and returns once it is ready.
   *
   * @return why the mount is read-only although its options allow writes, or an empty string
   */
  public static String start(Path mountPoint, MountAssignment assignment, Path log) {
    EarlyServer.discard();
    try {
      Files.createDirectories(requireNonNull(log.getParent()));
      Process supervisor =
          Launcher.start(
              command(mountPoint, assignment)
                  .redirectError(ProcessBuilder.Redirect.appendTo(log.toFile())));
      return sendAssignment(supervisor, assignment, "the mount ended as it started; see " + log);
    } catch (IOException e) {
      throw LarderException.system("start the mount in the background", e);
    }
  }

  /**
   * Serves a mount through libfuse until it is unmounted. A termination signal is forwarded to the
   * child.
   */
  public static void runLibfuse(Path mountPoint, MountAssignment assignment) {
    EarlyServer.discard();
    Process server =
        Launcher.start(
            command(mountPoint, assignment).redirectError(ProcessBuilder.Redirect.INHERIT));
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  if (server.isAlive()) {
                    server.toHandle().destroy();
                    server.onExit().join();
                    Runtime.getRuntime().halt(0);
                  }
                }));
    sendAssignment(server, assignment, "the mount ended as it started");
    if (server.onExit().join().exitValue() != 0) {
      throw new LarderException(Reason.SYSTEM, "the server ended with code " + server.exitValue());
    }
  }

  private static ProcessBuilder command(Path mountPoint, MountAssignment assignment) {
    ProcessBuilder command = Launcher.command("supervise", mountPoint.toString());
    if (usesLibfuse(assignment)) {
      command.environment().putAll(MemoryBudget.environment(assignment.options()));
      command
          .environment()
          .merge(
              "LARDER_JAVA_OPTS", LibfuseServer.JAVA_OPTIONS, (given, ours) -> given + " " + ours);
    }
    return command;
  }

  public static boolean usesLibfuse(MountAssignment assignment) {
    return assignment.options().get(Settings.FUSE).equals("jnr");
  }

  private static String sendAssignment(
      Process child, MountAssignment assignment, String messageIfNoResponse) {
    try {
      try (Writer input = child.outputWriter(UTF_8)) {
        input.write(assignment.encode());
      }
      String response = child.inputReader(UTF_8).readLine();
      if (response == null || !response.startsWith(READY)) {
        // Wait for the child to exit. If it were still running when this process exits, the
        // shutdown hook would take that for a termination signal, and exit with code 0.
        child.onExit().join();
        throw new LarderException(Reason.SYSTEM, requireNonNullElse(response, messageIfNoResponse));
      }
      return response.substring(READY.length());
    } catch (IOException e) {
      throw LarderException.system("start the mount", e);
    }
  }

  /**
   * Runs in the child that {@link #start} creates. Returns whether the mount started and ended
   * without an error.
   */
  public static boolean supervise(Environment env, Path mountPoint) {
    Posix.detachFromTerminal();
    var responses = new PrintStream(System.out, true, UTF_8);
    var served = new AtomicBoolean();
    try {
      MountAssignment assignment =
          MountAssignment.decode(new String(System.in.readAllBytes(), UTF_8));
      Consumer<String> onReady =
          readOnlyBecause -> {
            served.set(true);
            responses.println(READY + readOnlyBecause);
          };
      if (usesLibfuse(assignment)) {
        EarlyServer.discard();
        LibfuseServer.run(env, mountPoint, assignment, onReady);
      } else {
        Supervisor.run(env, mountPoint, assignment, onReady);
      }
      return true;
    } catch (IOException e) {
      throw LarderException.system("read the mount's options", e);
    } catch (LarderException e) {
      responses.println(e.getMessage());
      // The parent no longer reads the pipe, so the failure must go to the log.
      if (served.get()) {
        throw e;
      }
      return false;
    }
  }
}
