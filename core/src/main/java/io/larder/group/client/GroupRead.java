package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockId;
import io.larder.cache.Peers;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Placement;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * One read through the group. It tries the block's owners, then a fallback member, and last the
 * object store. Each request to a member is a {@link HedgedRequest}, so a slow member delays the
 * read only briefly.
 */
final class GroupRead {
  /**
   * How often a read that has given up on the owners, and is waiting for the object store, tries
   * the owners again.
   */
  static final Duration OWNER_RETRY_INTERVAL = Duration.ofSeconds(2);

  private static final Duration MIN_TIMEOUT = Duration.ofSeconds(2);
  private static final RetryPolicy BUSY_RETRY_POLICY =
      RetryPolicy.ofRetries(4).withPauses(Duration.ofMillis(100), Duration.ofMillis(100));

  /** The most members over which the reads of a hot block are spread. */
  private static final int MAX_SPREAD = 64;

  private final Environment env;
  private final MembershipTracker tracker;
  private final GroupSnapshot group;
  private final HedgeExecutor hedges;
  private final Duration outageTimeout;
  private final Peers.LocalCache local;
  private final PeerRequest request;
  private final ReadRoute route;
  private final long startNanos;
  private volatile boolean isFromMember;

  GroupRead(
      Environment env,
      MembershipTracker tracker,
      HedgeExecutor hedges,
      Location self,
      Duration outageTimeout,
      PeerRequest request,
      Peers.LocalCache local) {
    this.env = env;
    this.tracker = tracker;
    this.group = tracker.snapshot();
    this.hedges = hedges;
    this.outageTimeout = outageTimeout;
    this.local = local;
    this.request = request;
    this.startNanos = env.nanoTime();
    this.route = ReadRoute.of(request.key().id(), group, self);
  }

  /** Fills the buffer, and returns whether a member sent the data. */
  boolean run(MemorySegment into) {
    hedges.addCredit();
    followRoute(0, route.skipsAnOwner(), into, /* mayHedge= */ true);
    return isFromMember;
  }

  /** Fills the buffer from the sources after this step of the route, as if that step had failed. */
  void continueAfter(int step, MemorySegment into) {
    followRoute(step + 1, /* ownerFailed= */ true, into, /* mayHedge= */ false);
  }

  private void followRoute(
      int firstStep, boolean ownerFailed, MemorySegment into, boolean mayHedge) {
    boolean isFallback = ownerFailed;
    boolean placementsDiffer = false;
    PeerClient failedToFetch = null;
    for (int step = firstStep; step < route.steps().size() && failedToFetch == null; step++) {
      PeerClient peer = route.steps().get(step);
      if (!isFallback && !isOwner(peer)) {
        break;
      }
      PeerRequest stepRequest = isFallback ? request.withFlag(PeerRequest.FLAG_FALLBACK) : request;
      PeerResponse response;
      try (var hedged = new HedgedRequest(this, tracker, hedges, peer, step, mayHedge)) {
        response = readFromPeer(peer, stepRequest, into, hedged.call());
        if (!response.isSuccess() && hedged.awaitHedge(into)) {
          return;
        }
        byte[] checksums = hedged.call().verifiedChecksums();
        if (response.isSuccess() && checksums != null) {
          local.verified(checksums);
        }
      }
      if (!response.isSuccess() && hasTimedOut()) {
        break;
      }
      switch (response.status()) {
        case OK, FETCHED -> {
          tracker.counters().memberFallbacks().increment(isFallback ? 1 : 0);
          isFromMember = true;
          return;
        }
        case FAILED, OBJECT_MISSING, ORIGIN_UNAVAILABLE -> failedToFetch = peer;
        case NOT_CACHED -> placementsDiffer = true;
        default -> isFallback = true;
      }
    }
    if (placementsDiffer && peekAtFormerOwners(into)) {
      tracker.counters().recoveredBytes().increment(request.lengthBytes());
      isFromMember = true;
      return;
    }
    tracker.counters().storeFallbacks().increment();
    download(into, isFallback);
    if (failedToFetch != null) {
      // The download worked from here, so the fault lies with the member and not with the store.
      tracker
          .outlierDetector()
          .recordFailure(failedToFetch, "it cannot fetch what this client can");
    }
  }

  /**
   * Whether this process's outage timeout has passed. A member waits for the object store as long
   * as its own options say, which may be longer than this reader should wait.
   */
  boolean hasTimedOut() {
    return env.nanoTime() - startNanos > Math.max(outageTimeout.toNanos(), MIN_TIMEOUT.toNanos());
  }

  boolean isOwner(PeerClient peer) {
    return route.owners().contains(peer);
  }

  int lengthBytes() {
    return request.lengthBytes();
  }

  /** Returns a buffer for a second attempt at this read, or null if none is free. */
  @Nullable Buffer trySpareBuffer() {
    return local.tryAcquireBuffer(request.lengthBytes());
  }

  /**
   * Reads from one member. It follows a redirect for a hot block, and retries while the member is
   * busy unless a replica can be asked instead.
   */
  private PeerResponse readFromPeer(
      PeerClient peer, PeerRequest stepRequest, MemorySegment into, PeerCall call) {
    PeerResponse response = peer.read(stepRequest, into, call);
    if (response.status() == Status.SPREAD) {
      PeerRequest disposable = stepRequest.withFlag(PeerRequest.FLAG_DISPOSABLE);
      PeerClient other = chooseSpreadTarget(response.text());
      response =
          other != null && !other.equals(peer) && other.tryRead(disposable, into)
              ? PeerResponse.of(Status.OK)
              : peer.read(disposable, into, call);
    }
    Backoff backoff = BUSY_RETRY_POLICY.begin(env);
    while (response.status() == Status.BUSY) {
      tracker.counters().busyResponses().increment();
      if (hasReplicaAfter(peer) || !backoff.pause()) {
        break;
      }
      call.recordKeepAlive();
      response = peer.read(stepRequest, into, call);
    }
    return response;
  }

  private boolean hasReplicaAfter(PeerClient peer) {
    int next = route.steps().indexOf(peer) + 1;
    return next < route.steps().size() && isOwner(route.steps().get(next));
  }

  /**
   * Picks at random one of the members over which a hot block is spread. Returns null if that
   * member is ejected or is this process.
   */
  private @Nullable PeerClient chooseSpreadTarget(String memberCount) {
    int members =
        memberCount.matches("[1-9][0-9]{0,3}")
            ? Math.min(MAX_SPREAD, Integer.parseInt(memberCount))
            : 1;
    MemberState chosen =
        group.placement().ranked(request.key().id(), env.random().nextInt(members));
    PeerClient peer = chosen == null ? null : group.peers().get(chosen.id());
    return peer != null && peer.isUsable() ? peer : null;
  }

  /**
   * Downloads the range from the object store. If an owner has failed, the owners are retried while
   * the download runs, because the object store may be down for longer than the owner.
   */
  private void download(MemorySegment into, boolean ownerFailed) {
    Buffer spare = ownerFailed ? trySpareBuffer() : null;
    if (spare == null) {
      downloadOnThisThread(into);
      return;
    }
    try (HedgeExecutor.Attempt download =
        hedges.start(
            spare,
            bytes -> {
              downloadOnThisThread(bytes);
              return true;
            },
            () -> {})) {
      while (!download.awaitDone(OWNER_RETRY_INTERVAL)) {
        if (peekAtOwners(into)) {
          return;
        }
      }
      if (!download.copyTo(into)) {
        throw LarderException.interrupted();
      }
    }
  }

  /** The time already spent waiting for members counts towards the outage timeout. */
  private void downloadOnThisThread(MemorySegment into) {
    OutageTracker.continuing(
        startNanos, () -> local.download(request.key(), request.offset(), into));
  }

  /**
   * Reads from a former owner that still has the block. Normally the owner does this. But just
   * after a change of membership, two members may each believe that the other is the owner, and
   * then neither has done it.
   */
  private boolean peekAtFormerOwners(MemorySegment into) {
    BlockId block = request.key().id();
    Placement placement = group.placement();
    return group.peersAmong(placement.formerOwners(block, placement.owners(block))).stream()
        .anyMatch(peer -> peer.isUsable() && peer.tryRead(request.asPeek(), into));
  }

  /** Reads from a current owner that has the block cached, even if that owner is ejected. */
  boolean peekAtOwners(MemorySegment into) {
    GroupSnapshot latest = tracker.snapshot();
    return latest.peersAmong(latest.placement().owners(request.key().id())).stream()
        .anyMatch(
            owner -> owner.read(request.asPeek(), into, PeerCall.withoutTimeout()).isSuccess());
  }
}
