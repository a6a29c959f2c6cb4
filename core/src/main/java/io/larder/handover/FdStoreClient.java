package io.larder.handover;

import static java.util.Objects.requireNonNull;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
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
 * A server's side of the conversation with its {@link FdStore}. If that ends, the mount is brought
 * to the next one.
 */
public final class FdStoreClient implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(FdStoreClient.class);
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
  private final ServerReport.Role role;
  private final String host = Posix.hostName();
  private final MountDescriptors handle;
  private final String assignment;
  private @Nullable PacketSocket socket;
  private HandoverProtocol.Agreement agreed;
  private String lastRefusal = "";
  private Supplier<Optional<String>> trouble = Optional::empty;
  private ServerReport.Phase phase = ServerReport.Phase.STARTING;
  private String detail = "";
  private Set<Integer> killed = Set.of();
  private boolean isLeaving;
  private volatile boolean closed;

  private FdStoreClient(
      Environment env,
      Path path,
      ServerReport.Role role,
      PacketSocket socket,
      MountDescriptors handle,
      HandoverMessage answer) {
    this.env = env;
    this.path = path;
    this.role = role;
    this.socket = socket;
    this.handle = handle;
    this.assignment = answer.body();
    this.agreed = HandoverProtocol.CURRENT.agreeWith(answer.senderProtocol());
  }

  /** Asks for the mount as a server, and waits a while for a keeper that is restarting. */
  public static FdStoreClient take(Environment env, Path path) {
    PacketSocket socket =
        RetryPolicy.ofRetries(DIAL_RETRIES).call(env, _ -> true, () -> PacketSocket.connect(path));
    return greet(env, path, ServerReport.Role.SERVER, socket);
  }

  /** Asks for the mount as the next keeper. Empty if nobody listens. */
  public static Optional<FdStoreClient> succeed(Environment env, Path path) {
    PacketSocket socket;
    try {
      socket = PacketSocket.connect(path);
    } catch (LarderException e) {
      return Optional.empty();
    }
    return Optional.of(greet(env, path, ServerReport.Role.SUCCESSOR, socket));
  }

  private static FdStoreClient greet(
      Environment env, Path path, ServerReport.Role role, PacketSocket socket) {
    Optional<MountDescriptors> handle = Optional.empty();
    try {
      socket.send(
          HandoverMessage.greeting(HandoverMessage.Kind.HELLO, HandoverProtocol.CURRENT)
              .encode(List.of()));
      PacketSocket.Packet packet = socket.receive().orElseThrow(() -> refusal(path, ""));
      handle = MountDescriptors.of(packet.descriptors());
      HandoverMessage answer = HandoverMessage.decode(packet);
      if (answer.kind() == HandoverMessage.Kind.REFUSE) {
        throw refusal(path, answer.body());
      }
      var link =
          new FdStoreClient(
              env, path, role, socket, handle.orElseThrow(() -> refusal(path, "")), answer);
      env.startLoop("keeper-report", link::reportUntilClosed);
      return link;
    } catch (LarderException e) {
      handle.ifPresent(MountDescriptors::close);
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
  public MountDescriptors handle() {
    return handle;
  }

  public MountAssignment assignment() {
    return MountAssignment.decode(assignment);
  }

  public synchronized void watch(Supplier<Optional<String>> health) {
    trouble = health;
  }

  /** See {@link ServerReport} for the detail. */
  public synchronized void enter(ServerReport.Phase next, String nextDetail) {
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
          new ServerReport(
              role,
              host,
              ProcessHandle.current().pid(),
              phase,
              detail,
              trouble.get().orElse(""),
              isLeaving);
      socket.offer(
          HandoverMessage.of(agreed, HandoverMessage.Kind.REPORT, Json.write(report))
              .encode(List.of()));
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
      socket = PacketSocket.connect(path.resolveSibling(FdStore.SOCKET_NAME));
      agreed = HandoverProtocol.CURRENT.beforeAnswer(); // This keeper may be older than the last.
      socket.send(
          HandoverMessage.greeting(HandoverMessage.Kind.HOLDING, HandoverProtocol.CURRENT)
              .encode(handle.descriptors()));
      report();
      LOG.info("a new keeper holds the mount");
    }
    return requireNonNull(socket);
  }

  private void listen(PacketSocket keeper, Orders orders) {
    for (var packet = keeper.receive(); packet.isPresent(); packet = keeper.receive()) {
      HandoverMessage message = HandoverMessage.decode(packet.get());
      if (message.kind() == HandoverMessage.Kind.REFUSE) {
        logRefusal(message.body());
        return;
      }
      HandoverProtocol.Agreement stated =
          HandoverProtocol.CURRENT.agreeWith(message.senderProtocol());
      switch (message.knownKind()) {
        case ACCEPT -> adopt(stated);
        case RENEW -> orders.renew(MountAssignment.decode(message.body()).access());
        case LEAVE -> orders.leave();
        case KILLED -> noteKilled(HandoverMessage.Threads.decode(message.body()));
        default -> LOG.debug("ignoring {} from the keeper", message.kind());
      }
    }
  }

  /**
   * Asks the keeper which of these threads are being killed, and returns its answer to the call
   * before this one. It never waits.
   */
  public synchronized Set<Integer> killedAmong(Set<Integer> callers) {
    if (socket != null && agreed.capabilities().contains(HandoverProtocol.KILLED_CALLERS)) {
      var asked =
          new HandoverMessage.Threads(callers.stream().limit(HandoverMessage.Threads.MAX).toList());
      socket.offer(
          HandoverMessage.of(agreed, HandoverMessage.Kind.CALLERS, Json.write(asked))
              .encode(List.of()));
    }
    Set<Integer> known = killed;
    killed = Set.of();
    return known;
  }

  private synchronized void noteKilled(HandoverMessage.Threads threads) {
    killed = Set.copyOf(threads.ids());
  }

  private synchronized void adopt(HandoverProtocol.Agreement stated) {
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
