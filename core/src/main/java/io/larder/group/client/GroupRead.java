package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockId;
import io.larder.cache.Peers;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipTracker;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * One read through the group: from an owner, else from a member that covers for it, else from the
 * origin.
 */
public final class GroupRead {
  /**
   * How long a member may say that it is fetching, before the object store is tried from here too.
   */
  private static final Duration WORK_TIMEOUT = Duration.ofSeconds(10);

  /**
   * While the object store does not answer, owners that were given up on are tried again this
   * often.
   */
  private static final Duration RETURN_EVERY = Duration.ofSeconds(2);

  private static final Duration MIN_TIMEOUT = Duration.ofSeconds(2);
  private static final RetryPolicy WHILE_BUSY =
      RetryPolicy.ofRetries(4).withPauses(Duration.ofMillis(100), Duration.ofMillis(100));
  private static final int MAX_SPREAD = 64;

  private final Environment env;
  private final MembershipTracker view;
  private final MembershipTracker.Snapshot group;
  private final HedgedRequests hedges;
  private final Peers.Local local;
  private final PeerRequest request;
  private final ReadRoute route;
  private final long startNanos;
  private volatile boolean isFromMember;

  public GroupRead(
      Environment env,
      MembershipTracker view,
      HedgedRequests hedges,
      ReadRoute.Place self,
      PeerRequest request,
      Peers.Local local) {
    this.env = env;
    this.view = view;
    this.group = view.now();
    this.hedges = hedges;
    this.local = local;
    this.request = request;
    this.startNanos = env.nanoTime();
    this.route = ReadRoute.of(request.key().id(), group, self);
  }

  /** Returns whether a member sent the bytes. */
  public boolean into(MemorySegment into) {
    hedges.earn();
    from(0, route.skipsAnOwner(), into, true);
    return isFromMember;
  }

  private void from(int first, boolean ownerFailed, MemorySegment into, boolean mayHedge) {
    boolean covers = ownerFailed;
    boolean ringsDiffer = false;
    PeerClient unable = null;
    for (int step = first; step < route.steps().size() && unable == null; step++) {
      PeerClient peer = route.steps().get(step);
      if (!covers && !route.owners().contains(peer)) {
        break;
      }
      PeerRequest asked = covers ? request.with(PeerRequest.COVER) : request;
      PeerResponse answer;
      try (var race = new Race(peer, step, mayHedge)) {
        answer = ask(peer, asked, into, race);
        if (!answer.isDone() && race.finishFor(into)) {
          return;
        }
      }
      if (!answer.isDone() && isOverdue()) {
        break;
      }
      switch (answer.status()) {
        case PeerResponse.OK, PeerResponse.FETCHED -> {
          view.counters.toMember().increment(covers ? 1 : 0);
          isFromMember = true;
          return;
        }
        case PeerResponse.FAILED, PeerResponse.MISSING, PeerResponse.CUT_OFF -> unable = peer;
        case PeerResponse.ABSENT -> ringsDiffer = true;
        default -> covers = true;
      }
    }
    if (ringsDiffer && peekAtFormerOwners(into)) {
      view.counters.recoveredBytes().increment(request.lengthBytes());
      isFromMember = true;
      return;
    }
    view.counters.toStore().increment();
    download(into, covers);
    if (unable != null) {
      view.referee.failed(unable, "it cannot fetch what this client can");
    }
  }

  /**
   * Members wait out an outage by their own options, and a reader must not wait longer than its.
   */
  private boolean isOverdue() {
    return env.nanoTime() - startNanos
        > Math.max(view.outageTimeout.toNanos(), MIN_TIMEOUT.toNanos());
  }

  private void downloadHere(MemorySegment into) {
    OutageTracker.continuing(
        startNanos, () -> local.download(request.key(), request.offset(), into));
  }

  private PeerResponse ask(PeerClient peer, PeerRequest asked, MemorySegment into, Race race) {
    PeerResponse answer = peer.read(asked, into, race.call);
    if (answer.status() == PeerResponse.SPREAD) {
      PeerRequest copy = asked.with(PeerRequest.DISPOSABLE);
      PeerClient other = anyOf(answer.text());
      answer =
          other != null && !other.equals(peer) && readSoon(other, copy, into, view.referee)
              ? PeerResponse.of(PeerResponse.OK)
              : peer.read(copy, into, race.call);
    }
    Backoff backoff = WHILE_BUSY.begin(env);
    while (answer.status() == PeerResponse.BUSY) {
      view.counters.busy().increment();
      if (hasReplicaAfter(peer) || !backoff.pause()) {
        break;
      }
      race.call.reassured();
      answer = peer.read(asked, into, race.call);
    }
    return answer;
  }

  private boolean hasReplicaAfter(PeerClient peer) {
    int next = route.steps().indexOf(peer) + 1;
    return next < route.steps().size() && route.owners().contains(route.steps().get(next));
  }

  /** One of the members over which a block in demand is spread. */
  private @Nullable PeerClient anyOf(String count) {
    int members =
        count.matches("[1-9][0-9]{0,3}") ? Math.min(MAX_SPREAD, Integer.parseInt(count)) : 1;
    MemberState seat = group.ring().ranked(request.key().id(), env.random().nextInt(members));
    PeerClient peer = seat == null ? null : group.peers().get(seat.id());
    return peer != null && peer.isInUse() ? peer : null;
  }

  /** A read that is given up when it is late, as the caller has a better source to fall back on. */
  public static boolean readSoon(
      PeerClient peer, PeerRequest request, MemorySegment into, OutlierDetector referee) {
    PeerCall call = PeerCall.within(referee.limit(request.lengthBytes()));
    boolean isRead = peer.read(request, into, call).isDone();
    if (!isRead && call.isCut()) {
      referee.overtaken(peer);
    }
    return isRead;
  }

  /**
   * The object store may be down for longer than an owner, so an owner that failed keeps its
   * chance.
   */
  private void download(MemorySegment into, boolean ownerFailed) {
    Buffer spare = ownerFailed ? local.trySpare(request.lengthBytes()) : null;
    if (spare == null) {
      downloadHere(into);
      return;
    }
    try (HedgedRequests.Attempt download =
        hedges.start(
            spare,
            bytes -> {
              downloadHere(bytes);
              return true;
            },
            () -> {})) {
      while (!download.endsWithin(RETURN_EVERY)) {
        if (peekAtOwners(into)) {
          return;
        }
      }
      if (!download.copyTo(into)) {
        throw LarderException.interrupted();
      }
    }
  }

  /**
   * For a moment after a change, two members may each take the other for the owner. Then neither
   * has asked the former owners, as an owner would.
   */
  private boolean peekAtFormerOwners(MemorySegment into) {
    BlockId block = request.key().id();
    return group.ring().formerOwners(block, group.ring().owners(block)).stream()
        .map(seat -> group.peers().get(seat.id()))
        .anyMatch(
            peer ->
                peer != null
                    && peer.isInUse()
                    && readSoon(peer, request.asPeek(), into, view.referee));
  }

  private boolean peekAtOwners(MemorySegment into) {
    MembershipTracker.Snapshot now = view.now();
    return now.ring().owners(request.key().id()).stream()
        .map(seat -> now.peers().get(seat.id()))
        .anyMatch(
            owner ->
                owner != null && owner.read(request.asPeek(), into, PeerCall.unlimited()).isDone());
  }

  /** Watches one member's answer, and starts the rest of the route beside it once it is late. */
  private final class Race implements AutoCloseable {
    final PeerCall call = new PeerCall(this::oversee);

    private final PeerClient peer;
    private final int step;
    private final boolean mayHedge;
    private HedgedRequests.@Nullable Attempt rival;
    private boolean isRivalAnOwner;
    private Duration nextReturn = RETURN_EVERY;
    private boolean isOver;

    Race(PeerClient peer, int step, boolean mayHedge) {
      this.peer = peer;
      this.step = step;
      this.mayHedge = mayHedge;
    }

    private synchronized void oversee(PeerCall watched) {
      if (rival != null && rival.foundNothing() && !isOver) {
        rival.close();
        rival = null;
        nextReturn = watched.age().plus(RETURN_EVERY);
      }
      if (!isOver && isOverdue()) {
        watched.cut();
        return;
      }
      if (isOver || rival != null) {
        return;
      }
      boolean isLate =
          watched.unexplained().compareTo(view.referee.deadline(request.lengthBytes())) >= 0;
      if (isLate && !peer.isInUse()) {
        watched.cut();
      } else if (!isLate
          && !route.owners().contains(peer)
          && watched.age().compareTo(nextReturn) >= 0) {
        start(true);
      } else if (mayHedge && (isLate || watched.age().compareTo(WORK_TIMEOUT) >= 0)) {
        start(false);
      }
    }

    private void start(boolean toOwners) {
      Buffer spare = local.trySpare(request.lengthBytes());
      if (spare == null) {
        return;
      } else if (!toOwners && !hedges.trySpend()) {
        spare.close();
        return;
      }
      view.counters.hedges().increment(toOwners ? 0 : 1);
      isRivalAnOwner = toOwners;
      rival =
          hedges.start(
              spare, toOwners ? GroupRead.this::peekAtOwners : this::takeRestOfRoute, call::cut);
    }

    private boolean takeRestOfRoute(MemorySegment into) {
      from(step + 1, true, into, false);
      return true;
    }

    /** For when the member has not delivered. Returns false if there is no rival that does. */
    boolean finishFor(MemorySegment into) {
      HedgedRequests.Attempt other;
      synchronized (this) {
        isOver = true;
        other = rival;
        if (other != null && other.isFilled() && !isRivalAnOwner) {
          view.referee.overtaken(peer);
        }
      }
      return other != null && other.copyTo(into);
    }

    @Override
    public synchronized void close() {
      isOver = true;
      if (rival != null) {
        rival.close();
      }
    }
  }
}
