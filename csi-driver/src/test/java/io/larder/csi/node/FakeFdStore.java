package io.larder.csi.node;

import io.larder.base.metrics.Staleness;
import io.larder.config.Options;
import io.larder.handover.CheckResult;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import io.larder.handover.claims.ClaimProvider;
import io.larder.os.Descriptor;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;

/**
 * An FD store without a socket. The test plays its servers, and decides when they are frozen or
 * overdue.
 */
public final class FakeFdStore implements MountFdStore {
  private final Owner owner;
  private final List<Server> servers = new CopyOnWriteArrayList<>();
  private final AtomicLong connections = new AtomicLong();
  private volatile MountStatus.DescriptorState descriptorState;
  private volatile Optional<String> failure = Optional.empty();
  private volatile boolean isOverdue;
  volatile boolean closed;
  volatile boolean isStalled;
  volatile ClaimProvider claims;

  /** The resident copy that a server has offered, or null. */
  volatile Path image;

  FakeFdStore(Owner owner, MountStatus.DescriptorState descriptorState) {
    this.owner = owner;
    this.descriptorState = descriptorState;
  }

  /** The process in one mount pod. */
  public final class Server {
    private final long id = connections.incrementAndGet();
    final String pod;
    volatile MountAssignment assignment;

    /** The options that it was started with. A renewal changes only the credentials. */
    final Options options;

    volatile boolean isDismissed;
    private volatile ServerReport.Phase phase = ServerReport.Phase.STARTING;
    private volatile String detail = "";
    private volatile String degradedReason = "";
    private volatile boolean isLeaving;
    private volatile boolean isFrozen;
    private volatile Staleness staleness;
    private volatile MountAssignment.Revision revision;

    /** What the server finds when it is asked to check, or null if it never answers. */
    volatile CheckResult checkResult = CheckResult.CURRENT;

    private Server(String pod, MountAssignment assignment) {
      this.pod = pod;
      this.assignment = assignment;
      this.options = assignment.options();
      this.revision = assignment.revision();
    }

    Server reportPhase(ServerReport.Phase next, String nextDetail) {
      detail = nextDetail;
      phase = next;
      if (next == ServerReport.Phase.FAILED || next == ServerReport.Phase.SERVING) {
        failure = Optional.of(nextDetail).filter(_ -> next == ServerReport.Phase.FAILED);
      }
      owner.onChange().run();
      return this;
    }

    Server serve() {
      return reportPhase(ServerReport.Phase.SERVING, "");
    }

    void reportDegraded(String why) {
      degradedReason = why;
      owner.onChange().run();
    }

    void reportStale(Staleness found) {
      staleness = found;
      owner.onChange().run();
    }

    void requestReplacement() {
      isLeaving = true;
      owner.onChange().run();
    }

    void freeze() {
      isFrozen = true;
    }

    void exit() {
      servers.remove(this);
      owner.onChange().run();
    }

    private MountStatus.Server status() {
      return new MountStatus.Server(
          id,
          new ServerReport(
              ServerReport.Role.SERVER,
              pod,
              1,
              phase,
              detail,
              degradedReason,
              isLeaving,
              staleness,
              revision),
          isFrozen);
    }
  }

  /** A new server asks for the mount. */
  Server connect(String pod) {
    var server = new Server(pod, owner.assignment().get());
    servers.add(server);
    return server;
  }

  /** A server of the previous FD store reconnects, and returns the descriptors. */
  Server reconnect(Server earlier) {
    var server = new Server(earlier.pod, earlier.assignment);
    server.degradedReason = earlier.degradedReason;
    server.staleness = earlier.staleness;
    server.revision = earlier.revision;
    servers.add(server);
    descriptorState = MountStatus.DescriptorState.HELD;
    return server.serve();
  }

  void setDescriptorState(MountStatus.DescriptorState next) {
    descriptorState = next;
  }

  @Override
  public boolean isStalled() {
    return isStalled;
  }

  void becomeOverdue() {
    isOverdue = true;
  }

  @Override
  public MountStatus status() {
    return new MountStatus(
        descriptorState, servers.stream().map(Server::status).toList(), failure, isOverdue);
  }

  @Override
  public void dismiss(MountStatus.Server leaving) {
    servers.stream()
        .filter(server -> server.id == leaving.id())
        .forEach(server -> server.isDismissed = true);
  }

  @Override
  public void announceClaims(ClaimProvider provider) {
    claims = provider;
  }

  @Override
  public CompletableFuture<CheckResult> check(MountStatus.Server asked) {
    CheckResult result =
        servers.stream()
            .filter(server -> server.id == asked.id())
            .findFirst()
            .orElseThrow()
            .checkResult;
    return result == null ? new CompletableFuture<>() : CompletableFuture.completedFuture(result);
  }

  @Override
  public void renewCredentials(MountAssignment current) {
    servers.forEach(server -> server.assignment = current);
  }

  @Override
  public Optional<Descriptor> openImage() {
    try {
      return image == null ? Optional.empty() : Optional.of(Descriptor.openToRead(image));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    closed = true;
  }
}
