package io.larder.csi;

import io.larder.handover.Assignment;
import io.larder.handover.MountStatus;
import io.larder.handover.Report;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;

/**
 * A keeper with no socket. The test plays its servers, and says when they are frozen or overdue.
 */
final class FakeKeeper implements MountKeeper {
  private final Owner owner;
  private final List<Server> servers = new CopyOnWriteArrayList<>();
  private final AtomicLong connections = new AtomicLong();
  private volatile MountStatus.Hold hold;
  private volatile Optional<String> failure = Optional.empty();
  private volatile boolean isOverdue;
  volatile boolean closed;

  FakeKeeper(Owner owner, MountStatus.Hold hold) {
    this.owner = owner;
    this.hold = hold;
  }

  /** The process in one mount pod. */
  final class Server {
    private final long id = connections.incrementAndGet();
    final String pod;
    volatile Assignment assignment;
    volatile boolean isDismissed;
    private volatile Report.Phase phase = Report.Phase.STARTING;
    private volatile String detail = "";
    private volatile String trouble = "";
    private volatile boolean isLeaving;
    private volatile boolean isFrozen;

    private Server(String pod, Assignment assignment) {
      this.pod = pod;
      this.assignment = assignment;
    }

    Server enter(Report.Phase next, String nextDetail) {
      detail = nextDetail;
      phase = next;
      if (next == Report.Phase.FAILED || next == Report.Phase.SERVING) {
        failure = Optional.of(nextDetail).filter(_ -> next == Report.Phase.FAILED);
      }
      owner.whenChanged().run();
      return this;
    }

    Server serve() {
      return enter(Report.Phase.SERVING, "");
    }

    void reportTrouble(String why) {
      trouble = why;
      owner.whenChanged().run();
    }

    void askForRelief() {
      isLeaving = true;
      owner.whenChanged().run();
    }

    void freeze() {
      isFrozen = true;
    }

    void exit() {
      servers.remove(this);
      owner.whenChanged().run();
    }

    private MountStatus.Server status() {
      return new MountStatus.Server(
          id, new Report(Report.Role.SERVER, pod, 1, phase, detail, trouble, isLeaving), isFrozen);
    }
  }

  /** A new server asks for the mount. */
  Server connect(String pod) {
    var server = new Server(pod, owner.assignment().get());
    servers.add(server);
    return server;
  }

  /** A server of the keeper before this one brings the descriptors back. */
  Server reconnect(Server earlier) {
    var server = new Server(earlier.pod, earlier.assignment);
    servers.add(server);
    hold = MountStatus.Hold.HELD;
    return server.serve();
  }

  void setHold(MountStatus.Hold next) {
    hold = next;
  }

  void becomeOverdue() {
    isOverdue = true;
  }

  @Override
  public MountStatus status() {
    return new MountStatus(hold, servers.stream().map(Server::status).toList(), failure, isOverdue);
  }

  @Override
  public void dismiss(MountStatus.Server leaving) {
    servers.stream()
        .filter(server -> server.id == leaving.id())
        .forEach(server -> server.isDismissed = true);
  }

  @Override
  public void renew() {
    Assignment current = owner.assignment().get();
    servers.forEach(server -> server.assignment = current);
  }

  @Override
  public void close() {
    closed = true;
  }
}
