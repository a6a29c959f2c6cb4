package io.larder.handover;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ClaimProvider;
import io.larder.handover.claims.ExceededQuota;
import io.larder.os.BackingFiles;
import io.larder.os.Descriptor;
import io.larder.os.Errno;
import io.larder.os.PacketSocket;
import io.larder.os.Posix;
import io.larder.os.Processes;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.function.ToIntFunction;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Holds a mount's file descriptors and passes them to each server that connects, so that the FUSE
 * connection outlives any one server. On a host the supervisor runs the FD store, and in Kubernetes
 * the node plugin does. Several servers may be connected at once, but a lock on the shared memory
 * lets only one of them serve.
 *
 * <p>Each server sends a report twice a second. A server that stops reporting counts as frozen. A
 * server whose back end is down keeps reporting, and names the outage in its report, so an outage
 * never causes a restart.
 *
 * <p>Timeouts are counted in ticks of this process's timer, and not by a clock. If the FD store and
 * the server are paused together, as when their cgroup is frozen, the server is therefore not
 * mistaken for a frozen one when they resume.
 */
public final class FdStore implements AutoCloseable {
  /**
   * The name of the socket to which a server reconnects when it has lost its FD store. It is in the
   * same directory as the socket that the server was started with. Released servers connect to this
   * name, so it cannot change.
   */
  public static final String SOCKET_NAME = "keeper";

  private static final Logger LOG = LoggerFactory.getLogger(FdStore.class);
  private static final Duration TICK = Duration.ofMillis(500);

  /** How long a restarted FD store waits for a healthy server to return the descriptors. */
  private static final Duration RETURN_TIMEOUT = Duration.ofSeconds(5);

  /** The connection of one server, or of an FD store that wants to take the mount over. */
  private static final class Connection {
    final long id;
    final PacketSocket socket;
    final PendingChecks checks = new PendingChecks();
    HandoverProtocol.Agreement agreed = HandoverProtocol.CURRENT.beforeResponse();
    boolean understandsRefusal;
    @Nullable ServerReport report;
    Duration silence = Duration.ZERO;
    @Nullable OfferedImage image;
    Set<Integer> knownThreads = Set.of();
    @Nullable ClaimList knownClaims;

    Connection(long id, PacketSocket socket) {
      this.id = id;
      this.socket = socket;
    }

    /**
     * Sends a message without blocking. It is dropped if the server has gone or has stopped
     * reading.
     */
    boolean offer(HandoverMessage.Kind kind, String body) {
      return socket.offer(HandoverMessage.of(agreed, kind, body).encode(List.of()));
    }
  }

  private final Environment env;
  private final PacketSocket listener;
  private final Options options;
  private final Supplier<MountAssignment> assignment;
  private final Runnable onChange;
  private final Periodic ticker;
  private final Runnable onMarkedThread = this::sendOwnThreads;
  private final List<Connection> connections = new ArrayList<>();
  private Path socket;
  private @Nullable MountDescriptors descriptors;
  private @Nullable String failure;
  private volatile Optional<ClaimProvider> claims = Optional.empty();
  private Duration age = Duration.ZERO;

  /** How long programs have been waiting without a responsive server. */
  private Duration unservedTime = Duration.ZERO;

  /** Whether a server reported an outage during that wait, which extends the wait's timeout. */
  private boolean hasSeenOutage;

  private boolean isLive;
  private boolean mayBeAlive;
  private long lastConnectionId;
  private boolean closed;

  /**
   * Starts to listen on the socket.
   *
   * @param descriptors the mount's descriptors, which this FD store now owns; if null, it waits for
   *     a running server to return them
   * @param assignment called again for each server, so that each gets the current credentials
   * @param onChange runs when the {@link #status} may have changed, and must not block
   */
  public FdStore(
      Environment env,
      Path socket,
      @Nullable MountDescriptors descriptors,
      Options options,
      Supplier<MountAssignment> assignment,
      Runnable onChange) {
    this.env = env;
    this.socket = socket;
    this.descriptors = descriptors;
    this.options = options;
    this.assignment = assignment;
    this.onChange = onChange;
    this.listener = PacketSocket.listen(socket);
    try {
      // Access is restricted by the permissions of the socket's directory.
      Files.setPosixFilePermissions(socket, PosixFilePermissions.fromString("rw-rw-rw-"));
    } catch (IOException e) {
      throw LarderException.system("set the permissions of " + socket, e);
    }
    this.ticker = env.everyUntilInterrupted("fd-store-ticker", TICK, this::tick);
    FdStoreCalls.LISTENERS.add(onMarkedThread);
    env.start("fd-store", this::accept);
  }

  /**
   * Records that programs are already using the mount. From now on, any time without a server
   * counts towards the restart timeout.
   */
  public synchronized void markLive() {
    isLive = true;
  }

  /**
   * Extends the wait for the descriptors beyond the usual few seconds, for as long as the FUSE
   * connection is alive. The server that holds them may be stalled, and may still resume.
   *
   * @param isDead checks whether the connection has ended; it may block until that server resumes
   */
  public synchronized void awaitDescriptorsWhileAlive(BooleanSupplier isDead) {
    mayBeAlive = true;
    env.startLoop(
        "fd-store-probe",
        () -> {
          do {
            env.sleep(RETURN_TIMEOUT);
          } while (isAwaiting() && !isDead.getAsBoolean());
          stopAwaiting();
        });
  }

  private synchronized boolean isAwaiting() {
    return descriptors == null && !closed;
  }

  private synchronized void stopAwaiting() {
    mayBeAlive = false;
    notifyAll();
    onChange.run();
  }

  public synchronized Path socket() {
    return socket;
  }

  /** Renames the socket to {@link #SOCKET_NAME}, which replaces the previous FD store's socket. */
  public synchronized void takeOverSocketName() {
    try {
      socket =
          Files.move(socket, socket.resolveSibling(SOCKET_NAME), StandardCopyOption.ATOMIC_MOVE);
    } catch (IOException e) {
      throw LarderException.system("rename " + socket, e);
    }
  }

  private void accept() {
    try (listener) {
      for (var next = nextConnection(); next.isPresent(); next = nextConnection()) {
        PacketSocket accepted = next.get();
        try {
          env.start("fd-store-connection", () -> serveConnection(accepted));
        } catch (OutOfMemoryError noThread) {
          LOG.warn("cannot talk to a server: {}", noThread.getMessage());
          // The server will connect again.
          accepted.close();
        }
      }
    }
  }

  /**
   * Accepts the next connection, or returns empty once closed. Failures are retried, so that a
   * brief shortage of descriptors or memory does not leave the mount unable to get a new server.
   */
  private Optional<PacketSocket> nextConnection() {
    while (true) {
      try {
        return listener.accept();
      } catch (LarderException e) {
        synchronized (this) {
          if (closed) {
            return Optional.empty();
          }
        }
        LOG.warn(e.getMessage());
        env.sleep(TICK);
      }
    }
  }

  private void serveConnection(PacketSocket accepted) {
    Connection connection;
    synchronized (this) {
      connection = new Connection(++lastConnectionId, accepted);
      connections.add(connection);
      if (closed) {
        accepted.shutDown();
      }
    }
    try {
      for (var packet = accepted.receive(); packet.isPresent(); packet = accepted.receive()) {
        handlePacket(connection, packet.get());
      }
    } catch (LarderException e) {
      LOG.warn("cannot hand over the mount: {}", e.getMessage());
      synchronized (this) {
        failure = e.getMessage();
        if (connection.understandsRefusal) {
          connection.offer(HandoverMessage.Kind.REFUSE, e.getMessage());
        }
      }
    } finally {
      synchronized (this) {
        connections.remove(connection);
        connection.checks.onDisconnected();
        replaceImage(connection, null);
        accepted.close();
      }
      onChange.run();
    }
  }

  private void handlePacket(Connection connection, PacketSocket.Packet packet) {
    if (packet.descriptors().size() == 1) {
      try (var file = new Descriptor(packet.descriptors().getFirst())) {
        handleMessage(connection, HandoverMessage.decode(packet), file);
      }
    } else {
      MountDescriptors.of(packet.descriptors()).ifPresent(this::storeDescriptors);
      handleMessage(connection, HandoverMessage.decode(packet), null);
    }
  }

  private void handleMessage(
      Connection connection, HandoverMessage message, @Nullable Descriptor file) {
    HandoverProtocol offer = message.senderProtocol();
    if (message.kind() == HandoverMessage.Kind.HELLO
        || message.kind() == HandoverMessage.Kind.HOLDING) {
      negotiate(connection, offer);
    } else {
      var _ = HandoverProtocol.CURRENT.agreeWith(offer);
    }
    switch (message.knownKind()) {
      case HELLO -> assign(connection, assignment.get());
      case HOLDING -> acknowledge(connection);
      case REPORT ->
          recordReport(
              connection, Json.read(message.body(), ServerReport.class, "a server's report"));
      case CALLERS ->
          reportKilledCallers(connection, HandoverMessage.Threads.decode(message.body()));
      case REGISTER -> sendResult(connection, register(file));
      case UNREGISTER ->
          sendResult(connection, withDevice(kernel -> kernel.unregister(message.number())));
      case IMAGE -> acceptImage(connection, message, file);
      case CHECKED -> connection.checks.onReply(message.body());
      case IDENTIFY -> identify(connection, message.number());
      case QUOTA ->
          claims.ifPresent(
              provider ->
                  provider.onQuotaExceeded(
                      Json.read(message.body(), ExceededQuota.Report.class, "a quota's report")));
      case CLAIMS,
          IDENTITY,
          ASSIGN,
          ACCEPT,
          RENEW,
          LEAVE,
          REFUSE,
          KILLED,
          RESULT,
          OWN_THREADS,
          CHECK ->
          throw LarderException.invalid("a server sent " + message.kind());
    }
  }

  private void acceptImage(
      Connection connection, HandoverMessage message, @Nullable Descriptor file) {
    Optional<String> refusal =
        file == null ? Optional.of("it was not sent") : BackingFileGuard.refusal(file, options);
    if (file == null || refusal.isPresent()) {
      LOG.warn("refusing a server's image: {}", refusal.orElseThrow());
    } else {
      replaceImage(
          connection,
          new OfferedImage(
              file, Json.read(message.body(), Descriptor.Status.class, "an image's status")));
    }
  }

  private synchronized void replaceImage(Connection connection, @Nullable OfferedImage image) {
    Optional.ofNullable(connection.image).ifPresent(OfferedImage::close);
    connection.image = image;
  }

  /**
   * Returns the resident copy of a sealed mount's image, if a server has validated it and it has
   * not changed since. The caller must close it.
   */
  public synchronized Optional<Descriptor> openImage() {
    for (Connection connection : connections) {
      Optional<Descriptor> opened =
          Optional.ofNullable(connection.image).flatMap(OfferedImage::open);
      if (opened.isPresent()) {
        return opened;
      }
    }
    return Optional.empty();
  }

  private int register(@Nullable Descriptor file) {
    if (file == null) {
      return -Errno.EINVAL;
    }
    Optional<String> refusal = BackingFileGuard.refusal(file, options);
    refusal.ifPresent(reason -> LOG.warn("refusing a server's backing file: {}", reason));
    return refusal.isPresent() ? -Errno.EPERM : withDevice(kernel -> kernel.register(file));
  }

  /** Makes a call outside the monitor, as the last close of a large deleted file takes time. */
  private int withDevice(ToIntFunction<BackingFiles> call) {
    Descriptor device;
    synchronized (this) {
      if (descriptors == null) {
        return -Errno.EAGAIN;
      }
      device = Descriptor.duplicate(descriptors.device());
    }
    try (device) {
      return call.applyAsInt(BackingFiles.of(device.number()));
    }
  }

  private void sendResult(Connection connection, int result) {
    sendTo(connection::equals, HandoverMessage.Kind.RESULT, Integer.toString(result));
  }

  private void reportKilledCallers(Connection connection, HandoverMessage.Threads callers) {
    List<Integer> killed = callers.ids().stream().filter(Processes::isBeingKilled).toList();
    if (!killed.isEmpty()) {
      sendTo(
          connection::equals,
          HandoverMessage.Kind.KILLED,
          Json.write(new HandoverMessage.Threads(killed)));
    }
  }

  /**
   * Tells the servers which threads make {@link FdStoreCalls}. They must know in advance, as this
   * process can no longer say so once it is being killed.
   */
  private synchronized void sendOwnThreads() {
    Set<Integer> threads = FdStoreCalls.markedThreads();
    for (Connection connection : connections) {
      if (connection.report != null
          && connection.report.role() == ServerReport.Role.SERVER
          && connection.agreed.capabilities().contains(HandoverProtocol.OWN_THREADS)
          && !connection.knownThreads.equals(threads)) {
        connection.knownThreads = threads;
        var ids = threads.stream().limit(HandoverMessage.Threads.MAX).toList();
        connection.offer(
            HandoverMessage.Kind.OWN_THREADS, Json.write(new HandoverMessage.Threads(ids)));
      }
    }
  }

  /** Sends the servers the provider's claims, now and whenever they change. */
  public synchronized void announceClaims(ClaimProvider provider) {
    claims = Optional.of(provider);
    sendClaims();
  }

  private synchronized void sendClaims() {
    ClaimList current = claims.map(ClaimProvider::claims).orElse(null);
    for (Connection connection : connections) {
      if (current != null
          && connection.report != null
          && connection.agreed.capabilities().contains(HandoverProtocol.CLAIMS)
          && !current.equals(connection.knownClaims)
          && connection.offer(HandoverMessage.Kind.CLAIMS, Json.write(current))) {
        connection.knownClaims = current;
      }
    }
  }

  private void identify(Connection connection, int thread) {
    CallerIdentity identity =
        claims.map(provider -> provider.identify(thread)).orElse(CallerIdentity.UNKNOWN);
    sendTo(
        connection::equals,
        HandoverMessage.Kind.IDENTITY,
        Json.write(new CallerIdentity.Answer(thread, identity)));
  }

  private synchronized void negotiate(Connection connection, HandoverProtocol offer) {
    // This is set before the agreement can fail, so that a server with no common version is also
    // sent the reason.
    connection.understandsRefusal = offer.capabilities().contains(HandoverProtocol.REFUSAL_REASON);
    connection.agreed =
        HandoverProtocol.CURRENT.agreeWith(
            Processes.isSystemAdministrator()
                ? offer
                : offer.without(HandoverProtocol.BACKING_FILES));
  }

  private synchronized void acknowledge(Connection connection) {
    LOG.debug("a server has returned the mount's descriptors");
    if (connection.agreed.version() >= HandoverProtocol.NEGOTIATING_VERSION) {
      connection.offer(HandoverMessage.Kind.ACCEPT, "");
    }
  }

  private synchronized void storeDescriptors(MountDescriptors returned) {
    if (descriptors == null && !closed) {
      descriptors = returned;
      notifyAll();
    } else {
      returned.close();
    }
  }

  private synchronized void assign(Connection connection, MountAssignment current) {
    try {
      while (descriptorState() == MountStatus.DescriptorState.AWAITED && !closed) {
        wait();
      }
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
    if (descriptors == null) {
      throw new LarderException(Reason.SYSTEM, "every process that held the mount has ended");
    }
    connection.socket.send(
        HandoverMessage.of(
                connection.agreed,
                HandoverMessage.Kind.ASSIGN,
                (isLive ? current.live() : current).encode())
            .encode(descriptors.toList()));
  }

  private synchronized void recordReport(Connection connection, ServerReport report) {
    connection.silence = Duration.ZERO;
    if (report.equals(connection.report)) {
      return;
    }
    connection.report = report;
    sendOwnThreads();
    sendClaims();
    if (report.role() == ServerReport.Role.SERVER && report.phase() == ServerReport.Phase.FAILED) {
      failure = report.detail();
    } else if (report.phase() == ServerReport.Phase.SERVING) {
      failure = null;
      isLive = true;
      unservedTime = Duration.ZERO;
    }
    onChange.run();
  }

  private synchronized void tick() {
    age = age.plus(TICK);
    sendOwnThreads();
    sendClaims();
    // Wakes any server that is waiting for descriptors that now count as lost.
    notifyAll();
    connections.forEach(connection -> connection.silence = connection.silence.plus(TICK));
    MountStatus now = status();
    boolean waiting = isLive && descriptors != null && now.responsiveServer().isEmpty();
    unservedTime = waiting ? unservedTime.plus(TICK) : Duration.ZERO;
    hasSeenOutage = waiting && (hasSeenOutage || now.degradedReason().isPresent());
  }

  public synchronized MountStatus status() {
    var servers = new ArrayList<MountStatus.Server>();
    for (Connection connection : connections) {
      if (connection.report != null) {
        servers.add(
            new MountStatus.Server(
                connection.id,
                connection.report,
                connection.silence.compareTo(options.get(Settings.FREEZE_TIMEOUT)) > 0));
      }
    }
    Duration timeout =
        options
            .get(Settings.RESTART_TIMEOUT)
            .plus(hasSeenOutage ? options.get(Settings.OUTAGE_TIMEOUT) : Duration.ZERO);
    return new MountStatus(
        descriptorState(),
        servers,
        Optional.ofNullable(failure),
        unservedTime.compareTo(timeout) > 0);
  }

  private MountStatus.DescriptorState descriptorState() {
    if (descriptors == null) {
      return mayBeAlive || age.compareTo(RETURN_TIMEOUT) < 0
          ? MountStatus.DescriptorState.AWAITED
          : MountStatus.DescriptorState.LOST;
    }
    return Posix.isBroken(descriptors.device())
        ? MountStatus.DescriptorState.UNMOUNTED
        : MountStatus.DescriptorState.HELD;
  }

  /** Orders the server to exit at once, and to leave its state for the next server. */
  public void dismiss(MountStatus.Server server) {
    sendTo(connection -> connection.id == server.id(), HandoverMessage.Kind.LEAVE, "");
  }

  /** Has the server find out whether the mount is stale. Cancel the result to stop waiting. */
  public synchronized CompletableFuture<CheckResult> check(MountStatus.Server server) {
    Connection connection =
        connections.stream().filter(its -> its.id == server.id()).findFirst().orElse(null);
    if (connection == null) {
      return CompletableFuture.completedFuture(PendingChecks.unanswered());
    } else if (!connection.agreed.capabilities().contains(HandoverProtocol.CHECKS)) {
      return CompletableFuture.completedFuture(CheckResult.OF_EARLIER_RELEASE);
    }
    return connection.checks.begin(
        number -> connection.offer(HandoverMessage.Kind.CHECK, Integer.toString(number)));
  }

  /** Sends the servers the credentials in this assignment. */
  public void renewCredentials(MountAssignment current) {
    sendTo(connection -> connection.report != null, HandoverMessage.Kind.RENEW, current.encode());
  }

  private synchronized void sendTo(
      Predicate<Connection> recipients, HandoverMessage.Kind kind, String body) {
    connections.stream().filter(recipients).forEach(connection -> connection.offer(kind, body));
  }

  /**
   * Closes the descriptors. If no other process holds them, calls on the mount fail from now on.
   */
  @Override
  public synchronized void close() {
    if (!closed) {
      closed = true;
      FdStoreCalls.LISTENERS.remove(onMarkedThread);
      notifyAll();
      ticker.close();
      listener.shutDown();
      connections.forEach(connection -> connection.socket.shutDown());
      if (descriptors != null) {
        descriptors.close();
        descriptors = null;
      }
    }
  }
}
