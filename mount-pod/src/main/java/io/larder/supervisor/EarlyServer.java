package io.larder.supervisor;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.IOException;
import java.io.Writer;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * A server process that is started before its supervisor has read the mount's options, so that the
 * two JVMs start side by side. It touches nothing until it is sent the path of an FD store's socket
 * on its standard input, and exits if that input is empty.
 *
 * <p>Some options, such as {@code memory-limit}, change how a server's JVM must be started. The
 * early server is then discarded.
 */
public final class EarlyServer {
  /** The argument of {@code larder serve} that stands for a socket that is yet to be named. */
  public static final String NO_SOCKET_YET = "-";

  private record Started(Process process, Map<String, String> variables) {}

  /** A process has at most one early server. It is started before any object could hold it. */
  private static final AtomicReference<@Nullable CompletableFuture<Optional<Started>>> UNCLAIMED =
      new AtomicReference<>();

  private EarlyServer() {}

  /** Starts the server in the background. Call {@link #discard} before this process exits. */
  public static void start(Environment env) {
    // The command is built on this thread, because that starts the logging, which two threads must
    // not do at once.
    ProcessBuilder command = ServerProcesses.command(NO_SOCKET_YET, Map.of(), "");
    UNCLAIMED.set(
        CompletableFuture.supplyAsync(
            () -> spawn(command), task -> env.start("early-server", task)));
  }

  private static Optional<Started> spawn(ProcessBuilder command) {
    try {
      return Optional.of(new Started(Launcher.start(command), command.environment()));
    } catch (LarderException _) {
      // The supervisor will try again, and report the failure.
      return Optional.empty();
    }
  }

  private static Optional<Started> take() {
    CompletableFuture<Optional<Started>> started = UNCLAIMED.getAndSet(null);
    return started == null ? Optional.empty() : started.join();
  }

  /** Sends the early server to the socket, if there is one that has these variables. */
  static Optional<Process> claim(Path socket, Map<String, String> variables) {
    Started started = take().orElse(null);
    if (started == null) {
      return Optional.empty();
    } else if (started.variables().equals(variables)) {
      try (Writer input = started.process().outputWriter(UTF_8)) {
        input.write(socket.toString());
        return Optional.of(started.process());
      } catch (IOException _) {
        // It has exited. The next server will show why.
      }
    }
    kill(started);
    return Optional.empty();
  }

  /** Kills the early server, unless a supervisor has claimed it. */
  public static void discard() {
    take().ifPresent(EarlyServer::kill);
  }

  private static void kill(Started started) {
    started.process().destroyForcibly().onExit().join();
  }

  /** Runs in the early server. Returns its exit code. */
  public static int serve(Environment env) {
    try {
      String socket = new String(System.in.readAllBytes(), UTF_8);
      return socket.isEmpty() ? 0 : MountServer.run(env, Path.of(socket));
    } catch (IOException e) {
      throw LarderException.system("read from the supervisor", e);
    }
  }
}
