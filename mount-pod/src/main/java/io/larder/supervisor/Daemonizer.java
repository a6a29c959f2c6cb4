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
 * Runs a supervisor, or the portable server, in a process of its own. Secrets go through a pipe,
 * not its arguments.
 */
public final class Daemonizer {
  private static final String READY = "ready:";

  private Daemonizer() {}

  /** Returns once the mount answers, with why it is read-only against the options, if it is. */
  public static String start(Path mountPoint, MountAssignment assignment, Path log) {
    try {
      Files.createDirectories(requireNonNull(log.getParent()));
      Process supervisor =
          Launcher.start(
              command(mountPoint, assignment)
                  .redirectError(ProcessBuilder.Redirect.appendTo(log.toFile())));
      return assign(supervisor, assignment, "the mount ended as it started; see " + log);
    } catch (IOException e) {
      throw LarderException.system("start the mount in the background", e);
    }
  }

  /** Serves a mount on the portable front end until it is unmounted. A signal is passed on. */
  public static void runPortable(Path mountPoint, MountAssignment assignment) {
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
    assign(server, assignment, "the mount ended as it started");
    if (server.onExit().join().exitValue() != 0) {
      throw new LarderException(Reason.SYSTEM, "the server ended with code " + server.exitValue());
    }
  }

  private static ProcessBuilder command(Path mountPoint, MountAssignment assignment) {
    ProcessBuilder command = Launcher.command("supervise", mountPoint.toString());
    if (isPortable(assignment)) {
      command.environment().putAll(MemoryBudget.environment(assignment.options()));
      command
          .environment()
          .merge(
              "LARDER_JAVA_OPTS", LibfuseServer.JAVA_OPTIONS, (given, ours) -> given + " " + ours);
    }
    return command;
  }

  public static boolean isPortable(MountAssignment assignment) {
    return assignment.options().get(Settings.FUSE).equals("jnr");
  }

  private static String assign(Process child, MountAssignment assignment, String silence) {
    try {
      try (Writer input = child.outputWriter(UTF_8)) {
        input.write(assignment.encode());
      }
      String answer = child.inputReader(UTF_8).readLine();
      if (answer == null || !answer.startsWith(READY)) {
        // One that still ran at our exit would be taken for a mount that a signal ends.
        child.onExit().join();
        throw new LarderException(Reason.SYSTEM, requireNonNullElse(answer, silence));
      }
      return answer.substring(READY.length());
    } catch (IOException e) {
      throw LarderException.system("start the mount", e);
    }
  }

  /** The other side of {@link #start}. Returns whether the mount came up and ended well. */
  public static boolean supervise(Environment env, Path mountPoint) {
    Posix.detachFromTerminal();
    var answers = new PrintStream(System.out, true, UTF_8);
    var served = new AtomicBoolean();
    try {
      MountAssignment assignment =
          MountAssignment.decode(new String(System.in.readAllBytes(), UTF_8));
      Consumer<String> whenReady =
          readOnlyBecause -> {
            served.set(true);
            answers.println(READY + readOnlyBecause);
          };
      if (isPortable(assignment)) {
        LibfuseServer.run(env, mountPoint, assignment, whenReady);
      } else {
        Supervisor.run(env, mountPoint, assignment, whenReady);
      }
      return true;
    } catch (IOException e) {
      throw LarderException.system("read the mount's options", e);
    } catch (LarderException e) {
      answers.println(e.getMessage());
      if (served.get()) { // Nobody listens any more, so it goes to the log.
        throw e;
      }
      return false;
    }
  }
}
