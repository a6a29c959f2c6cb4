package io.larder.supervisor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The server processes that a supervisor has started. There is normally one, and briefly two while
 * one replaces the other.
 */
final class ServerProcesses {
  private static final Logger LOG = LoggerFactory.getLogger(ServerProcesses.class);

  /** Tells a server the exit code of the one before it. {@code bin/larder} sets it too. */
  private static final String LAST_EXIT = "LARDER_LAST_EXIT";

  /** The JVM's exit codes for an exhausted heap and for a fault in native code. */
  private static final Set<String> CRASH_EXIT_CODES = Set.of("3", "134");

  private final Environment env;
  private final Map<String, String> variables;
  private final Runnable onExit;
  private final List<Process> children = new ArrayList<>();
  private boolean stopped;

  ServerProcesses(Environment env, Options options, Runnable onExit) {
    this.env = env;
    this.variables = MemoryBudget.environment(options);
    this.onExit = onExit;
  }

  /**
   * Called in a server: whether the previous server crashed by its own fault, and was not killed.
   */
  static boolean predecessorHasCrashed() {
    return CRASH_EXIT_CODES.contains(String.valueOf(System.getenv(LAST_EXIT)));
  }

  static ProcessBuilder command(String socket, Map<String, String> variables, String lastExit) {
    ProcessBuilder command = Launcher.command("serve", socket);
    command.environment().putAll(variables);
    command.environment().put(LAST_EXIT, lastExit);
    return command
        .redirectOutput(ProcessBuilder.Redirect.DISCARD)
        .redirectError(ProcessBuilder.Redirect.INHERIT);
  }

  synchronized Process spawn(Path socket) {
    if (stopped) {
      throw new LarderException(Reason.INTERRUPTED, "the mount was stopped");
    }
    boolean hasEnded = !children.isEmpty() && !children.getLast().isAlive();
    String lastExit = hasEnded ? Integer.toString(children.getLast().exitValue()) : "";
    ProcessBuilder command = command(socket.toString(), variables, lastExit);
    Process child =
        EarlyServer.claim(socket, command.environment()).orElseGet(() -> Launcher.start(command));
    children.removeIf(other -> !other.isAlive());
    children.add(child);
    var _ = child.onExit().thenRun(onExit);
    return child;
  }

  synchronized Optional<Process> processOf(MountStatus.Server server) {
    return children.stream()
        .filter(
            child ->
                child.pid() == server.report().pid()
                    && server.report().role() == ServerReport.Role.SERVER)
        .findFirst();
  }

  /**
   * Kills frozen servers. A frozen server holds the state file's lock, so the next cannot serve
   * until it is dead.
   */
  void killFrozen(MountStatus status) {
    status.servers().stream()
        .filter(MountStatus.Server::isFrozen)
        .flatMap(server -> processOf(server).stream())
        .filter(Process::isAlive)
        .forEach(
            child -> {
              LOG.warn("the server {} is frozen; killing it", child.pid());
              child.destroyForcibly();
            });
  }

  /**
   * Kills every child except the serving one, which is first given time to exit by itself.
   *
   * @param timeout how long to wait for the serving child, or null to wait without a limit
   */
  void stop(Optional<MountStatus.Server> serving, @Nullable Duration timeout) {
    List<Process> all;
    synchronized (this) {
      stopped = true;
      all = List.copyOf(children);
    }
    Optional<Process> spared =
        serving.filter(server -> !server.isFrozen()).flatMap(this::processOf);
    all.stream()
        .filter(child -> !spared.equals(Optional.of(child)))
        .forEach(child -> child.destroyForcibly().onExit().join());
    spared.ifPresent(
        child ->
            (timeout == null
                    ? child.onExit()
                    : env.completeOnTimeout(child.onExit(), child, timeout))
                .join()
                .destroyForcibly());
  }
}
