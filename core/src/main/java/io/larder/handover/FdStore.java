package io.larder.handover;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.config.Options;
import io.larder.config.Settings;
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
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Holds a mount's descriptors and lends them to each server that connects, so that the kernel's
 * connection outlives any one server. On a host its owner is the supervisor, and in Kubernetes the
 * node plugin. Several servers may be connected; a lock on the shared memory lets only one serve.
 *
 * <p>Time is counted in this process's own ticks. So if both are paused, as with their cgroup, the
 * server is not taken for frozen when they wake.
 */
public final class FdStore implements AutoCloseable {
  /**
   * What servers call when they have lost their keeper, in the directory of the socket that they
   * were given.
   */
  public static final String SOCKET_NAME = "keeper";

  private static final Logger LOG = LoggerFactory.getLogger(FdStore.class);
  private static final Duration TICK = Duration.ofMillis(500);

  /** For a server that is well to bring the descriptors back. */
  private static final Duration RETURN_TIMEOUT = Duration.ofSeconds(5);

  private static final class Peer {
    final long id;
    final PacketSocket socket;
    HandoverProtocol.Agreement agreed = HandoverProtocol.CURRENT.beforeAnswer();
    boolean understandsRefusal;
    @Nullable ServerReport report;
    Duration silence = Duration.ZERO;

    Peer(long id, PacketSocket socket) {
      this.id = id;
      this.socket = socket;
    }

    /** Sends it unless the server has gone, or has stopped reading. */
    void offer(HandoverMessage.Kind kind, String body) {
      socket.offer(HandoverMessage.of(agreed, kind, body).encode(List.of()));
    }
  }

  private final Environment env;
  private final PacketSocket listener;
  private final Options options;
  private final Supplier<MountAssignment> assignment;
  private final Runnable whenChanged;
  private final Periodic clock;
  private final List<Peer> peers = new ArrayList<>();
  private Path socket;
  private @Nullable MountDescriptors handle;
  private @Nullable String failure;
  private Duration age = Duration.ZERO;
  private Duration unserved = Duration.ZERO;
  private boolean metOutage;
  private boolean isLive;
  private boolean mayBeAlive;
  private long connections;
  private boolean closed;

  /**
   * Listens, and takes the handle. With none, it waits for a running server to bring one back.
   *
   * @param assignment asked anew for each server, so that each gets the current credentials
   * @param whenChanged runs when the {@link #status} may be different, and must not wait
   */
  public FdStore(
      Environment env,
      Path socket,
      @Nullable MountDescriptors handle,
      Options options,
      Supplier<MountAssignment> assignment,
      Runnable whenChanged) {
    this.env = env;
    this.socket = socket;
    this.handle = handle;
    this.options = options;
    this.assignment = assignment;
    this.whenChanged = whenChanged;
    this.listener = PacketSocket.listen(socket);
    try {
      // The directory decides who may connect.
      Files.setPosixFilePermissions(socket, PosixFilePermissions.fromString("rw-rw-rw-"));
    } catch (IOException e) {
      throw LarderException.system("open up " + socket, e);
    }
    this.clock = env.everyUntilInterrupted("keeper-clock", TICK, this::tick);
    env.start("keeper", this::accept);
  }

  /**
   * For a mount that programs have been using: from now on they are waiting whenever it has no
   * server.
   */
  public synchronized void markLive() {
    isLive = true;
  }

  /**
   * Waits for the descriptors for as long as the mount's connection lives, and not only for a few
   * seconds: the server that holds them may be standing still.
   *
   * @param isDead may wait until that server goes on
   */
  public synchronized void awaitWhileAlive(BooleanSupplier isDead) {
    mayBeAlive = true;
    env.startLoop(
        "keeper-probe",
        () -> {
          do {
            env.sleep(RETURN_TIMEOUT);
          } while (isAwaiting() && !isDead.getAsBoolean());
          giveUpWaiting();
        });
  }

  private synchronized boolean isAwaiting() {
    return handle == null && !closed;
  }

  private synchronized void giveUpWaiting() {
    mayBeAlive = false;
    notifyAll();
    whenChanged.run();
  }

  public synchronized Path socket() {
    return socket;
  }

  /** Takes the place of the directory's earlier keeper. */
  public synchronized void takeSocketName() {
    try {
      socket =
          Files.move(socket, socket.resolveSibling(SOCKET_NAME), StandardCopyOption.ATOMIC_MOVE);
    } catch (IOException e) {
      throw LarderException.system("rename " + socket, e);
    }
  }

  private void accept() {
    try (listener) {
      for (var next = nextCaller(); next.isPresent(); next = nextCaller()) {
        PacketSocket connection = next.get();
        try {
          env.start("keeper-peer", () -> converse(connection));
        } catch (OutOfMemoryError noThread) {
          LOG.warn("cannot talk to a server: {}", noThread.getMessage());
          connection.close(); // It calls again.
        }
      }
    }
  }

  /**
   * A passing lack of descriptors or memory must not leave the mount with no way to a new server.
   */
  private Optional<PacketSocket> nextCaller() {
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

  private void converse(PacketSocket connection) {
    Peer peer;
    synchronized (this) {
      peer = new Peer(++connections, connection);
      peers.add(peer);
      if (closed) {
        connection.shutDown();
      }
    }
    try {
      for (var packet = connection.receive(); packet.isPresent(); packet = connection.receive()) {
        MountDescriptors.of(packet.get().descriptors()).ifPresent(this::keep);
        hear(peer, HandoverMessage.decode(packet.get()));
      }
    } catch (LarderException e) {
      LOG.warn("cannot hand over the mount: {}", e.getMessage());
      synchronized (this) {
        failure = e.getMessage();
        if (peer.understandsRefusal) {
          peer.offer(HandoverMessage.Kind.REFUSE, e.getMessage());
        }
      }
    } finally {
      synchronized (this) {
        peers.remove(peer);
        connection.close();
      }
      whenChanged.run();
    }
  }

  private void hear(Peer peer, HandoverMessage message) {
    HandoverProtocol offer = message.senderProtocol();
    if (message.kind() == HandoverMessage.Kind.HELLO
        || message.kind() == HandoverMessage.Kind.HOLDING) {
      negotiate(peer, offer);
    } else {
      var _ = HandoverProtocol.CURRENT.agreeWith(offer);
    }
    switch (message.knownKind()) {
      case HELLO -> lend(peer, assignment.get());
      case HOLDING -> acknowledge(peer);
      case REPORT -> note(peer, Json.read(message.body(), ServerReport.class, "a server's report"));
      case CALLERS -> tellKilled(peer, HandoverMessage.Threads.decode(message.body()));
      case ASSIGN, ACCEPT, RENEW, LEAVE, REFUSE, KILLED ->
          throw LarderException.invalid("a server sent " + message.kind());
    }
  }

  private void tellKilled(Peer peer, HandoverMessage.Threads callers) {
    List<Integer> killed = callers.ids().stream().filter(Processes::isBeingKilled).toList();
    if (!killed.isEmpty()) {
      tell(
          peer::equals,
          HandoverMessage.Kind.KILLED,
          Json.write(new HandoverMessage.Threads(killed)));
    }
  }

  private synchronized void negotiate(Peer peer, HandoverProtocol offer) {
    // A server with which there is no common version is told so too.
    peer.understandsRefusal = offer.capabilities().contains(HandoverProtocol.REFUSAL_REASON);
    peer.agreed = HandoverProtocol.CURRENT.agreeWith(offer);
  }

  private synchronized void acknowledge(Peer peer) {
    LOG.debug("a server has brought the mount back");
    if (peer.agreed.version() >= HandoverProtocol.NEGOTIATING_VERSION) {
      peer.offer(HandoverMessage.Kind.ACCEPT, "");
    }
  }

  private synchronized void keep(MountDescriptors brought) {
    if (handle == null && !closed) {
      handle = brought;
      notifyAll();
    } else {
      brought.close();
    }
  }

  private synchronized void lend(Peer peer, MountAssignment work) {
    try {
      while (hold() == MountStatus.Hold.AWAITED && !closed) {
        wait();
      }
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
    if (handle == null) {
      throw new LarderException(Reason.SYSTEM, "every process that held the mount has ended");
    }
    peer.socket.send(
        HandoverMessage.of(
                peer.agreed, HandoverMessage.Kind.ASSIGN, (isLive ? work.live() : work).encode())
            .encode(handle.descriptors()));
  }

  private synchronized void note(Peer peer, ServerReport report) {
    peer.silence = Duration.ZERO;
    if (report.equals(peer.report)) {
      return;
    }
    peer.report = report;
    if (report.role() == ServerReport.Role.SERVER && report.phase() == ServerReport.Phase.FAILED) {
      failure = report.detail();
    } else if (report.phase() == ServerReport.Phase.SERVING) {
      failure = null;
      isLive = true;
      unserved = Duration.ZERO;
    }
    whenChanged.run();
  }

  private synchronized void tick() {
    age = age.plus(TICK);
    notifyAll(); // A server may be waiting for descriptors that are now lost.
    peers.forEach(peer -> peer.silence = peer.silence.plus(TICK));
    MountStatus now = status();
    boolean waiting = isLive && handle != null && now.responsiveServer().isEmpty();
    unserved = waiting ? unserved.plus(TICK) : Duration.ZERO;
    metOutage = waiting && (metOutage || now.trouble().isPresent());
  }

  public synchronized MountStatus status() {
    var servers = new ArrayList<MountStatus.Server>();
    for (Peer peer : peers) {
      if (peer.report != null) {
        servers.add(
            new MountStatus.Server(
                peer.id,
                peer.report,
                peer.silence.compareTo(options.get(Settings.FREEZE_TIMEOUT)) > 0));
      }
    }
    Duration timeout =
        options
            .get(Settings.RESTART_TIMEOUT)
            .plus(metOutage ? options.get(Settings.OUTAGE_TIMEOUT) : Duration.ZERO);
    return new MountStatus(
        hold(), servers, Optional.ofNullable(failure), unserved.compareTo(timeout) > 0);
  }

  private MountStatus.Hold hold() {
    if (handle == null) {
      return mayBeAlive || age.compareTo(RETURN_TIMEOUT) < 0
          ? MountStatus.Hold.AWAITED
          : MountStatus.Hold.LOST;
    }
    return Posix.isBroken(handle.device()) ? MountStatus.Hold.UNMOUNTED : MountStatus.Hold.HELD;
  }

  /** Has the server exit at once, leaving all as it is for the next. */
  public void dismiss(MountStatus.Server server) {
    tell(peer -> peer.id == server.id(), HandoverMessage.Kind.LEAVE, "");
  }

  /** Sends the servers the current credentials. */
  public void renew() {
    tell(peer -> peer.report != null, HandoverMessage.Kind.RENEW, assignment.get().encode());
  }

  private synchronized void tell(Predicate<Peer> whom, HandoverMessage.Kind kind, String body) {
    peers.stream().filter(whom).forEach(peer -> peer.offer(kind, body));
  }

  /** Lets go of the mount. If nobody else holds it either, its callers get errors from now on. */
  @Override
  public synchronized void close() {
    if (!closed) {
      closed = true;
      notifyAll();
      clock.close();
      listener.shutDown();
      peers.forEach(peer -> peer.socket.shutDown());
      if (handle != null) {
        handle.close();
        handle = null;
      }
    }
  }
}
