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

/** A supervisor's children. There is one, but for a moment while it is relieved. */
final class ServerProcesses {
  private static final Logger LOG = LoggerFactory.getLogger(ServerProcesses.class);

  /** Tells a server the exit code of the one before it. {@code bin/larder} sets it too. */
  private static final String LAST_EXIT = "LARDER_LAST_EXIT";

  /** Java's codes for a heap that has run out, and for a fault in native code. */
  private static final Set<String> CRASHES = Set.of("3", "134");

  private final Environment env;
  private final Map<String, String> variables;
  private final Runnable whenEnded;
  private final List<Process> children = new ArrayList<>();
  private boolean stopped;

  ServerProcesses(Environment env, Options options, Runnable whenEnded) {
    this.env = env;
    this.variables = MemoryBudget.environment(options);
    this.whenEnded = whenEnded;
  }

  /** For a server: whether its predecessor ended by a fault of its own. */
  static boolean lastHasCrashed() {
    return CRASHES.contains(String.valueOf(System.getenv(LAST_EXIT)));
  }

  synchronized Process spawn(Path socket) {
    if (stopped) {
      throw new LarderException(Reason.INTERRUPTED, "the mount was stopped");
    }
    ProcessBuilder command = Launcher.command("serve", socket.toString());
    command.environment().putAll(variables);
    boolean hasEnded = !children.isEmpty() && !children.getLast().isAlive();
    command
        .environment()
        .put(LAST_EXIT, hasEnded ? Integer.toString(children.getLast().exitValue()) : "");
    Process child =
        Launcher.start(
            command
                .redirectOutput(ProcessBuilder.Redirect.DISCARD)
                .redirectError(ProcessBuilder.Redirect.INHERIT));
    children.removeIf(other -> !other.isAlive());
    children.add(child);
    var _ = child.onExit().thenRun(whenEnded);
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

  /** It must be dead before the next can serve, so that it cannot wake beside it. */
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
   * Kills all but the one that serves, which gets this long to end by itself; null for as long as
   * it takes.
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
