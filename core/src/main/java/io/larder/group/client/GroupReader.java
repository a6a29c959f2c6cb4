package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Peers;
import io.larder.cache.Retention;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Placement;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerRequest.Operation;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/** Reads blocks from a group's members. All of a process's reads share one instance. */
public final class GroupReader implements AutoCloseable {
  private final Environment env;
  private final MembershipTracker tracker;
  private final HedgeExecutor hedges;
  private final Location self;
  private final Duration outageTimeout;

  public GroupReader(Environment env, MembershipTracker tracker, Options options) {
    this.env = env;
    this.tracker = tracker;
    this.hedges = new HedgeExecutor(env);
    this.self =
        new Location(
            tracker.selfId(), options.get(GroupSettings.NODE), options.get(GroupSettings.ZONE));
    this.outageTimeout = options.get(Settings.OUTAGE_TIMEOUT);
  }

  /** Whether this process does not own the block, but another member on the same node does. */
  public boolean isOwnedByNeighbour(BlockKey key) {
    if (self.node().isEmpty()) {
      return false;
    }
    List<MemberState> owners = tracker.snapshot().placement().owners(key.id());
    return !Placement.includes(owners, self.memberId())
        && owners.stream().anyMatch(owner -> self.sharesNodeWith(owner.member()));
  }

  /**
   * Fills the buffer from a member or, failing that, from the object store. Returns whether a
   * member sent the data.
   */
  public boolean read(
      BlockKey key, int offset, MemorySegment into, Retention retention, Peers.LocalCache local) {
    int flags =
        (retention == Retention.Plain.DISPOSABLE ? PeerRequest.FLAG_DISPOSABLE : 0)
            | (self.memberId().isEmpty() ? 0 : PeerRequest.FLAG_FROM_MEMBER);
    PeerRequest request =
        PeerRequest.forRange(Operation.READ, key, offset, (int) into.byteSize()).withFlag(flags);
    return new GroupRead(env, tracker, hedges, self, outageTimeout, request, local).run(into);
  }

  /**
   * Reads a range from a member that already has the block. Returns false if none responds with it
   * in time.
   */
  public boolean peek(BlockKey key, int offset, MemorySegment into) {
    return peek(PeerRequest.forRange(Operation.PEEK, key, offset, (int) into.byteSize()), into);
  }

  /** Like {@link #peek}, for a whole block that this member would otherwise have to download. */
  public boolean recover(BlockKey key, MemorySegment into) {
    boolean isFound = peek(PeerRequest.forWholeBlock(Operation.PEEK, key, List.of()), into);
    tracker.counters().recoveredBytes().increment(isFound ? key.lengthBytes() : 0);
    return isFound;
  }

  private boolean peek(PeerRequest request, MemorySegment into) {
    return possibleHolders(request.key())
        .filter(PeerClient::isUsable)
        .anyMatch(peer -> peer.tryRead(request, into));
  }

  /**
   * Reads a whole block from a member that already has it, for a caller that has no other source.
   * It therefore also tries ejected members, and waits for slow ones.
   *
   * @return false if every member that might have the block says that it does not
   * @throws LarderException if no member sent the block and one of them failed, because that is not
   *     a miss
   */
  public boolean readCached(BlockKey key, MemorySegment into) {
    PeerRequest peek = PeerRequest.forWholeBlock(Operation.PEEK, key, List.of());
    String lastFailure = "";
    for (PeerClient peer : possibleHolders(key).toList()) {
      PeerResponse response = peer.read(peek, into, PeerCall.withoutTimeout());
      if (response.isSuccess()) {
        return true;
      } else if (response.status() != Status.NOT_CACHED) {
        lastFailure = String.valueOf(peer.toException(response).getMessage());
      }
    }
    if (!lastFailure.isEmpty()) {
      throw new LarderException(Reason.GROUP_UNAVAILABLE, lastFailure);
    }
    return false;
  }

  /**
   * Returns the other members that may have the block: its owners and, during rebalancing, its
   * former owners. Ejected members are included.
   */
  public Stream<PeerClient> possibleHolders(BlockKey key) {
    GroupSnapshot group = tracker.snapshot();
    List<MemberState> owners = group.placement().owners(key.id());
    List<MemberState> formerOwners =
        tracker.mayBeRebalancing(group)
            ? group.placement().formerOwners(key.id(), owners)
            : List.of();
    return Stream.concat(
        group.peersAmong(owners).stream(), group.peersAmong(formerOwners).stream());
  }

  /** Interrupts the hedged requests that are running, and starts no more. */
  @Override
  public void close() {
    hedges.close();
  }
}
