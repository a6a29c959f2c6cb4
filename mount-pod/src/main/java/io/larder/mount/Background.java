package io.larder.mount;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.handover.Assignment;
import io.larder.os.Posix;
import java.io.IOException;
import java.io.Writer;
import java.nio.file.Files;
import java.nio.file.Path;

/** Runs a supervisor apart from the terminal. Secrets go through a pipe, not its arguments. */
public final class Background {
  private static final String READY = "ready";

  private Background() {}

  /** Returns once the mount answers, or throws the supervisor's reason. */
  public static void start(Path mountPoint, Assignment assignment, Path log) {
    try {
      Files.createDirectories(requireNonNull(log.getParent()));
      Process supervisor =
          Launcher.start(
              Launcher.command("supervise", mountPoint.toString())
                  .redirectError(ProcessBuilder.Redirect.appendTo(log.toFile())));
      try (Writer input = supervisor.outputWriter(UTF_8)) {
        input.write(assignment.encode());
      }
      String answer = supervisor.inputReader(UTF_8).readLine();
      if (!READY.equals(answer)) {
        throw new LarderException(
            Reason.SYSTEM, requireNonNullElse(answer, "the mount ended as it started; see " + log));
      }
    } catch (IOException e) {
      throw LarderException.system("start the mount in the background", e);
    }
  }

  /** The other side of {@link #start}. */
  public static void supervise(Path mountPoint) {
    Posix.detachFromTerminal();
    try {
      Assignment assignment = Assignment.decode(new String(System.in.readAllBytes(), UTF_8));
      Supervisor.run(mountPoint, assignment, () -> System.out.println(READY));
    } catch (IOException e) {
      throw LarderException.system("read the mount's options", e);
    } catch (LarderException e) {
      System.out.println(e.getMessage());
      throw e;
    }
  }
}
