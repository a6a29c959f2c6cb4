package io.larder.handover;

import static java.util.Objects.requireNonNull;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.handover.claims.ClaimChannel;
import io.larder.os.BackingFiles;
import io.larder.os.Descriptor;
import io.larder.os.PacketSocket;
import io.larder.os.Posix;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A server's connection to its {@link FdStore}. It receives the mount's descriptors, sends reports,
 * and passes on the FD store's commands. If the FD store exits, the client reconnects and gives the
 * descriptors to the next one.
 *
 * <p>A supervisor that takes a mount over uses this class too, to talk to its predecessor.
 */
public final class FdStoreClient implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(FdStoreClient.class);
  private static final Duration RECONNECT_INTERVAL = Duration.ofMillis(250);
  private static final Duration REPORT_INTERVAL = Duration.ofMillis(500);
  private static final int CONNECT_RETRIES = 12;

  /** Receives the FD store's commands. */
  public interface Listener {
    /** Delivers the current credentials, which may be unchanged. */
    void onCredentials(Access access);

    /** Orders the server to exit at once, because another server is ready to take over. */
    void onDismissed();

    /** Asks the back end whether the mount is stale. It is called on a thread of its own. */
    CheckResult onCheck();
  }

  private final Environment env;
  private final Path path;
  private final ServerReport.Role role;
  private final String host = Posix.hostName();
  private final MountDescriptors descriptors;
  private final String assignment;
  private final RemoteBackingFiles backingFiles;
  private final RemoteClaims claims = new RemoteClaims(this::sendAboutClaims);
  private @Nullable PacketSocket socket;
  private HandoverProtocol.Agreement agreed;
  private String lastRefusal = "";
  private @Nullable BackendHealth health;
  private MountAssignment.@Nullable Revision revision;
  private ServerReport.Phase phase = ServerReport.Phase.STARTING;
  private String detail = "";
  private Set<Integer> killed = Set.of();
  private volatile Set<Integer> fdStoreThreads = Set.of();
  private boolean isLeaving;
  private volatile boolean closed;

  private FdStoreClient(
      Environment env,
      Path path,
      ServerReport.Role role,
      PacketSocket socket,
      MountDescriptors descriptors,
      HandoverMessage response) {
    this.env = env;
    this.path = path;
    this.role = role;
    this.socket = socket;
    this.descriptors = descriptors;
    this.assignment = response.body();
    this.backingFiles = new RemoteBackingFiles(env, new BackingFileSender());
    this.agreed = HandoverProtocol.CURRENT.agreeWith(response.senderProtocol());
  }

  /** Asks for the mount as a server. It retries for a while, as the FD store may be restarting. */
  public static FdStoreClient connectAsServer(Environment env, Path path) {
    PacketSocket socket =
        RetryPolicy.ofRetries(CONNECT_RETRIES)
            .call(env, _ -> true, () -> PacketSocket.connect(path));
    return handshake(env, path, ServerReport.Role.SERVER, socket);
  }

  /** Asks for the mount as the next FD store. Returns empty if nobody listens on the socket. */
  public static Optional<FdStoreClient> connectAsSuccessor(Environment env, Path path) {
    PacketSocket socket;
    try {
      socket = PacketSocket.connect(path);
    } catch (LarderException e) {
      return Optional.empty();
    }
    return Optional.of(handshake(env, path, ServerReport.Role.SUCCESSOR, socket));
  }

  private static FdStoreClient handshake(
      Environment env, Path path, ServerReport.Role role, PacketSocket socket) {
    Optional<MountDescriptors> descriptors = Optional.empty();
    try {
      socket.send(
          HandoverMessage.greeting(HandoverMessage.Kind.HELLO, HandoverProtocol.CURRENT)
              .encode(List.of()));
      PacketSocket.Packet packet = socket.receive().orElseThrow(() -> refusal(path, ""));
      descriptors = MountDescriptors.of(packet.descriptors());
      HandoverMessage response = HandoverMessage.decode(packet);
      if (response.kind() == HandoverMessage.Kind.REFUSE) {
        throw refusal(path, response.body());
      }
      var client =
          new FdStoreClient(
              env, path, role, socket, descriptors.orElseThrow(() -> refusal(path, "")), response);
      env.startLoop("fd-store-report", client::reportUntilClosed);
      return client;
    } catch (LarderException e) {
      descriptors.ifPresent(MountDescriptors::close);
      socket.close();
      throw e;
    }
  }

  private static LarderException refusal(Path path, String reason) {
    return new LarderException(
        Reason.SYSTEM,
        "the FD store at "
            + path
            + " did not hand over a mount"
            + (reason.isEmpty() ? "; its log says why" : ": " + reason));
  }

  /** The mount's descriptors. The caller owns them, and must close them. */
  public MountDescriptors descriptors() {
    return descriptors;
  }

  public MountAssignment assignment() {
    return MountAssignment.decode(assignment);
  }

  /** Sets what each report says about the server's health, and about what it was started with. */
  public synchronized void describeServer(BackendHealth health, MountAssignment.Revision revision) {
    this.health = health;
    this.revision = revision;
  }

  /** Reports a new phase at once. {@link ServerReport} says what the detail holds. */
  public synchronized void reportPhase(ServerReport.Phase next, String nextDetail) {
    phase = next;
    detail = nextDetail;
    report();
  }

  /** Reports that this server was asked to terminate, so that another is started in its place. */
  public synchronized void requestReplacement() {
    isLeaving = true;
    report();
  }

  public synchronized boolean isConnected() {
    return socket != null;
  }

  private void reportUntilClosed() {
    while (!closed) {
      report();
      env.sleep(REPORT_INTERVAL);
    }
  }

  /**
   * Sends a report without blocking. If the socket is full it is dropped, and the next one replaces
   * it.
   */
  private synchronized void report() {
    if (socket != null) {
      var report =
          new ServerReport(
              role,
              host,
              ProcessHandle.current().pid(),
              phase,
              detail,
              health == null ? "" : health.problem().orElse(""),
              isLeaving,
              health == null ? null : health.staleness().orElse(null),
              revision);
      socket.offer(
          HandoverMessage.of(agreed, HandoverMessage.Kind.REPORT, Json.write(report))
              .encode(List.of()));
    }
  }

  /** Starts a thread that receives commands from this FD store, and from any that replaces it. */
  public void startListening(Listener listener) {
    env.startLoop(
        "fd-store-client",
        () -> {
          while (!closed) {
            try {
              receiveCommands(ensureConnected(), listener);
            } catch (LarderException e) {
              LOG.trace("no FD store yet", e);
            }
            disconnect();
            fdStoreThreads = Set.of();
            env.sleep(RECONNECT_INTERVAL);
          }
        });
  }

  private synchronized PacketSocket ensureConnected() {
    if (socket == null) {
      socket = PacketSocket.connect(path.resolveSibling(FdStore.SOCKET_NAME));
      // The new FD store may be of an older release than the previous one.
      agreed = HandoverProtocol.CURRENT.beforeResponse();
      socket.send(
          HandoverMessage.greeting(HandoverMessage.Kind.HOLDING, HandoverProtocol.CURRENT)
              .encode(descriptors.toList()));
      report();
      LOG.info("a new FD store holds the mount");
    }
    return requireNonNull(socket);
  }

  private void receiveCommands(PacketSocket fdStore, Listener listener) {
    for (var packet = fdStore.receive(); packet.isPresent(); packet = fdStore.receive()) {
      HandoverMessage message = HandoverMessage.decode(packet.get());
      if (message.kind() == HandoverMessage.Kind.REFUSE) {
        logRefusal(message.body());
        return;
      }
      HandoverProtocol.Agreement stated =
          HandoverProtocol.CURRENT.agreeWith(message.senderProtocol());
      switch (message.knownKind()) {
        case ACCEPT -> {
          setAgreement(stated);
          claims.onNewFdStore(stated);
        }
        case CLAIMS -> claims.receiveClaims(message.body());
        case IDENTITY -> claims.receiveIdentity(message.body());
        case RENEW -> listener.onCredentials(MountAssignment.decode(message.body()).access());
        case LEAVE -> listener.onDismissed();
        case KILLED -> recordKilled(HandoverMessage.Threads.decode(message.body()));
        case OWN_THREADS ->
            fdStoreThreads = Set.copyOf(HandoverMessage.Threads.decode(message.body()).ids());
        case CHECK ->
            env.start("check", () -> sendChecked(fdStore, message.number(), listener.onCheck()));
        case RESULT -> backingFiles.answered(message.number());
        default -> LOG.debug("ignoring {} from the FD store", message.kind());
      }
    }
  }

  /**
   * Asks the FD store which of these threads are being killed. This never blocks, so it returns the
   * answer to the previous call, if that has arrived.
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

  /** Returns the ids of the threads that make {@link FdStoreCalls}. */
  public Set<Integer> fdStoreThreads() {
    return fdStoreThreads;
  }

  /** Offers the FD store an image that was validated while it had this status. It never blocks. */
  public synchronized void offerImage(Descriptor image, Descriptor.Status validated) {
    if (socket != null && agreed.capabilities().contains(HandoverProtocol.IMAGES)) {
      socket.offer(
          HandoverMessage.of(agreed, HandoverMessage.Kind.IMAGE, Json.write(validated))
              .encode(List.of(image.number())));
    }
  }

  public ClaimChannel claims() {
    return claims;
  }

  private synchronized boolean sendAboutClaims(HandoverMessage.Kind kind, String body) {
    return socket != null
        && agreed.capabilities().contains(HandoverProtocol.CLAIMS)
        && socket.offer(HandoverMessage.of(agreed, kind, body).encode(List.of()));
  }

  /** Returns this process's own way to register backing files, or else the FD store's. */
  public BackingFiles backingFiles() {
    BackingFiles own = BackingFiles.of(descriptors.device());
    return own.isPermitted() ? own : backingFiles;
  }

  private final class BackingFileSender implements RemoteBackingFiles.Sender {
    @Override
    public boolean isAgreed() {
      synchronized (FdStoreClient.this) {
        return agreed.capabilities().contains(HandoverProtocol.BACKING_FILES);
      }
    }

    @Override
    public boolean send(HandoverMessage.Kind kind, String body, List<Integer> files) {
      synchronized (FdStoreClient.this) {
        return socket != null
            && isAgreed()
            && socket.offer(HandoverMessage.of(agreed, kind, body).encode(files));
      }
    }
  }

  /** Only the FD store that has asked gets the answer, as the next one numbers requests anew. */
  private synchronized void sendChecked(PacketSocket asker, int request, CheckResult result) {
    if (asker.equals(socket)) {
      report();
      String body = Json.write(new CheckResult.Reply(request, result));
      asker.offer(HandoverMessage.of(agreed, HandoverMessage.Kind.CHECKED, body).encode(List.of()));
    }
  }

  private synchronized void recordKilled(HandoverMessage.Threads threads) {
    killed = Set.copyOf(threads.ids());
  }

  private synchronized void setAgreement(HandoverProtocol.Agreement stated) {
    agreed = stated;
  }

  /** A refused server reconnects four times a second, so each reason is logged only once. */
  private synchronized void logRefusal(String reason) {
    if (!reason.equals(lastRefusal)) {
      lastRefusal = reason;
      LOG.warn("the FD store refuses this server: {}", reason);
    }
  }

  private synchronized void disconnect() {
    if (socket != null) {
      socket.close();
      socket = null;
      backingFiles.disconnected();
    }
  }

  /** Blocks until the previous FD store has closed the connection. Only a successor calls this. */
  public boolean awaitDisconnect() {
    PacketSocket fdStore;
    synchronized (this) {
      fdStore = requireNonNull(socket);
    }
    while (fdStore.receive().isPresent()) {
      LOG.debug("ignoring a message from the FD store");
    }
    return true;
  }

  /** Closes the connection. It must not be called after {@link #startListening}. */
  @Override
  public void close() {
    closed = true;
    disconnect();
  }
}
