package io.larder.handover;

import static java.util.Objects.requireNonNull;

import io.larder.base.Backoff;
import io.larder.base.Environment;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Access;
import io.larder.os.PacketSocket;
import io.larder.os.Posix;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A server's side of the conversation with its {@link Keeper}. If that ends, the mount is brought
 * to the next one.
 */
public final class KeeperLink implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(KeeperLink.class);
  private static final Duration REDIAL_EVERY = Duration.ofMillis(250);
  private static final Duration REPORT_EVERY = Duration.ofMillis(500);
  private static final int DIAL_RETRIES = 12;

  /** Hears what the keeper says. */
  public interface Orders {
    void renew(Access access);

    void leave();
  }

  private final Environment env;
  private final Path path;
  private final Report.Role role;
  private final String host = Posix.hostName();
  private final MountHandle handle;
  private final String assignment;
  private @Nullable PacketSocket socket;
  private Protocol.Agreement agreed;
  private String lastRefusal = "";
  private Supplier<Optional<String>> trouble = Optional::empty;
  private Report.Phase phase = Report.Phase.STARTING;
  private String detail = "";
  private Set<Integer> killed = Set.of();
  private boolean isLeaving;
  private volatile boolean closed;

  private KeeperLink(
      Environment env,
      Path path,
      Report.Role role,
      PacketSocket socket,
      MountHandle handle,
      Message answer) {
    this.env = env;
    this.path = path;
    this.role = role;
    this.socket = socket;
    this.handle = handle;
    this.assignment = answer.body();
    this.agreed = Protocol.CURRENT.agreeWith(answer.senderProtocol());
  }

  /** Asks for the mount as a server, and waits a while for a keeper that is restarting. */
  public static KeeperLink take(Environment env, Path path) {
    var backoff = new Backoff(env, DIAL_RETRIES);
    while (true) {
      PacketSocket socket;
      try {
        socket = PacketSocket.connect(path);
      } catch (LarderException e) {
        backoff.pauseOrThrow(e);
        continue;
      }
      return greet(env, path, Report.Role.SERVER, socket);
    }
  }

  /** Asks for the mount as the next keeper. Empty if nobody listens. */
  public static Optional<KeeperLink> succeed(Environment env, Path path) {
    PacketSocket socket;
    try {
      socket = PacketSocket.connect(path);
    } catch (LarderException e) {
      return Optional.empty();
    }
    return Optional.of(greet(env, path, Report.Role.SUCCESSOR, socket));
  }

  private static KeeperLink greet(
      Environment env, Path path, Report.Role role, PacketSocket socket) {
    Optional<MountHandle> handle = Optional.empty();
    try {
      socket.send(Message.greeting(Message.Kind.HELLO, Protocol.CURRENT).encode(List.of()));
      PacketSocket.Packet packet = socket.receive().orElseThrow(() -> refusal(path, ""));
      handle = MountHandle.of(packet.descriptors());
      Message answer = Message.decode(packet);
      if (answer.kind() == Message.Kind.REFUSE) {
        throw refusal(path, answer.body());
      }
      var link =
          new KeeperLink(
              env, path, role, socket, handle.orElseThrow(() -> refusal(path, "")), answer);
      env.startLoop("keeper-report", link::reportUntilClosed);
      return link;
    } catch (LarderException e) {
      handle.ifPresent(MountHandle::close);
      socket.close();
      throw e;
    }
  }

  private static LarderException refusal(Path path, String reason) {
    return new LarderException(
        Reason.SYSTEM,
        "the keeper at "
            + path
            + " did not hand over a mount"
            + (reason.isEmpty() ? "; its log says why" : ": " + reason));
  }

  /** It is the caller's. */
  public MountHandle handle() {
    return handle;
  }

  public Assignment assignment() {
    return Assignment.decode(assignment);
  }

  public synchronized void watch(Supplier<Optional<String>> health) {
    trouble = health;
  }

  /** See {@link Report} for the detail. */
  public synchronized void enter(Report.Phase next, String nextDetail) {
    phase = next;
    detail = nextDetail;
    report();
  }

  public synchronized void askForRelief() {
    isLeaving = true;
    report();
  }

  public synchronized boolean hasKeeper() {
    return socket != null;
  }

  private void reportUntilClosed() {
    while (!closed) {
      report();
      env.sleep(REPORT_EVERY);
    }
  }

  /** One that a keeper has no room for is made up for by the next. */
  private synchronized void report() {
    if (socket != null) {
      var report =
          new Report(
              role,
              host,
              ProcessHandle.current().pid(),
              phase,
              detail,
              trouble.get().orElse(""),
              isLeaving);
      socket.offer(Message.of(agreed, Message.Kind.REPORT, Json.write(report)).encode(List.of()));
    }
  }

  /** Starts to listen to this keeper, and to those after it. */
  public void obey(Orders orders) {
    env.startLoop(
        "keeper-link",
        () -> {
          while (!closed) {
            try {
              listen(connected(), orders);
            } catch (LarderException e) {
              LOG.trace("no keeper yet", e);
            }
            disconnect();
            env.sleep(REDIAL_EVERY);
          }
        });
  }

  private synchronized PacketSocket connected() {
    if (socket == null) {
      socket = PacketSocket.connect(path.resolveSibling(Keeper.SOCKET_NAME));
      agreed = Protocol.CURRENT.beforeAnswer(); // This keeper may be older than the last.
      socket.send(
          Message.greeting(Message.Kind.HOLDING, Protocol.CURRENT).encode(handle.descriptors()));
      report();
      LOG.info("a new keeper holds the mount");
    }
    return requireNonNull(socket);
  }

  private void listen(PacketSocket keeper, Orders orders) {
    for (var packet = keeper.receive(); packet.isPresent(); packet = keeper.receive()) {
      Message message = Message.decode(packet.get());
      if (message.kind() == Message.Kind.REFUSE) {
        logRefusal(message.body());
        return;
      }
      Protocol.Agreement stated = Protocol.CURRENT.agreeWith(message.senderProtocol());
      switch (message.knownKind()) {
        case ACCEPT -> adopt(stated);
        case RENEW -> orders.renew(Assignment.decode(message.body()).access());
        case LEAVE -> orders.leave();
        case KILLED -> noteKilled(Message.Threads.decode(message.body()));
        default -> LOG.debug("ignoring {} from the keeper", message.kind());
      }
    }
  }

  /**
   * Asks the keeper which of these threads are being killed, and returns its answer to the call
   * before this one. It never waits.
   */
  public synchronized Set<Integer> killedAmong(Set<Integer> callers) {
    if (socket != null && agreed.capabilities().contains(Protocol.KILLED_CALLERS)) {
      var asked = new Message.Threads(callers.stream().limit(Message.Threads.MAX).toList());
      socket.offer(Message.of(agreed, Message.Kind.CALLERS, Json.write(asked)).encode(List.of()));
    }
    Set<Integer> known = killed;
    killed = Set.of();
    return known;
  }

  private synchronized void noteKilled(Message.Threads threads) {
    killed = Set.copyOf(threads.ids());
  }

  private synchronized void adopt(Protocol.Agreement stated) {
    agreed = stated;
  }

  /** The server calls again four times a second, so each reason is logged only once. */
  private synchronized void logRefusal(String reason) {
    if (!reason.equals(lastRefusal)) {
      lastRefusal = reason;
      LOG.warn("the keeper refuses this server: {}", reason);
    }
  }

  private synchronized void disconnect() {
    if (socket != null) {
      socket.close();
      socket = null;
    }
  }

  /** For a successor: returns once the keeper has let go. */
  public boolean awaitEnd() {
    PacketSocket keeper;
    synchronized (this) {
      keeper = requireNonNull(socket);
    }
    while (keeper.receive().isPresent()) {
      LOG.debug("ignoring a message from the keeper");
    }
    return true;
  }

  /** For a link that was never asked to {@link #obey}. */
  @Override
  public void close() {
    closed = true;
    disconnect();
  }
}
