package io.larder.group;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.OpenBlock;
import io.larder.cache.Peers;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.group.client.AccessReporter;
import io.larder.group.client.GroupRead;
import io.larder.group.client.HedgedRequests;
import io.larder.group.client.PeerCall;
import io.larder.group.client.PeerClient;
import io.larder.group.client.ReadRoute;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipTracker;
import io.larder.group.membership.Placement;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.server.OtherGroups;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import java.util.stream.Stream;

/** A process's use of its cache group. */
public final class GroupClient implements Peers, AutoCloseable {
  private static final int FILL_THREADS = 4;
  private static final int MAX_QUEUED_FILLS = 1024;

  public final MembershipTracker view;

  private final Environment env;
  private final Network network;
  private final Registry registry;
  private final ReadRoute.Place self;
  private final boolean fills;
  private final OtherGroups others;
  private final AccessReporter reads;
  private final HedgedRequests hedges;
  private final BoundedExecutor fillers;
  private final AtomicLong fillingBytes = new AtomicLong();
  private volatile Consumer<BlockId> whenDownloaded = _ -> {};

  /** {@code selfId} is this process's id as a member; empty if it only takes. */
  public GroupClient(
      Environment env, Registry registry, String selfId, Options options, Metrics metrics) {
    this(env, Network.TCP, registry, selfId, options, metrics);
  }

  public GroupClient(
      Environment env,
      Network network,
      Registry registry,
      String selfId,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.network = network;
    this.hedges = new HedgedRequests(env);
    this.fillers = new BoundedExecutor(env, "group-fill", FILL_THREADS, MAX_QUEUED_FILLS);
    this.registry = registry;
    this.self =
        new ReadRoute.Place(
            selfId, options.get(GroupSettings.NODE), options.get(GroupSettings.ZONE));
    this.fills = options.get(GroupSettings.FILL);
    this.view = new MembershipTracker(env, network, registry, selfId, options, metrics);
    this.others = new OtherGroups(env, network, registry, options);
    this.reads = new AccessReporter(env, registry.withoutRetries().heat());
  }

  Network network() {
    return network;
  }

  Registry registry() {
    return registry;
  }

  public String selfId() {
    return self.id();
  }

  /** Those that take blocks. */
  public long memberCount() {
    return view.memberCount();
  }

  private List<MemberState> ownersOf(BlockKey key) {
    return view.now().ring().owners(key.id());
  }

  @Override
  public boolean shouldAsk(BlockKey key) {
    if (self.id().isEmpty()) {
      return true;
    }
    MemberState first = view.now().ring().best(key.id(), MemberState::isActing);
    return first != null && !first.id().equals(self.id());
  }

  @Override
  public boolean isKeptNearby(BlockKey key) {
    if (self.node().isEmpty()) {
      return false;
    }
    List<MemberState> owners = ownersOf(key);
    return !Placement.includes(owners, self.id())
        && owners.stream().anyMatch(seat -> self.sharesNodeWith(seat.member()));
  }

  @Override
  public boolean read(
      BlockKey key, int offset, MemorySegment into, Retention retention, Local local) {
    int flags =
        (retention == Retention.Plain.DISPOSABLE ? PeerRequest.DISPOSABLE : 0)
            | (self.id().isEmpty() ? 0 : PeerRequest.FROM_MEMBER);
    return new GroupRead(
            env,
            view,
            hedges,
            self,
            new PeerRequest(PeerRequest.READ, flags, key, offset, (int) into.byteSize(), List.of()),
            local)
        .into(into);
  }

  @Override
  public boolean recover(BlockKey key, MemorySegment into) {
    PeerRequest peek = PeerRequest.whole(PeerRequest.PEEK, key, List.of());
    boolean isFound =
        possibleHolders(key).anyMatch(peer -> GroupRead.readSoon(peer, peek, into, view.referee));
    view.counters.recoveredBytes().increment(isFound ? key.lengthBytes() : 0);
    return isFound;
  }

  @Override
  public boolean peek(BlockKey key, int offset, MemorySegment into) {
    var peek = new PeerRequest(PeerRequest.PEEK, 0, key, offset, (int) into.byteSize(), List.of());
    return possibleHolders(key)
        .anyMatch(peer -> GroupRead.readSoon(peer, peek, into, view.referee));
  }

  /** As {@link #recover}, for a caller with no other source: a holder that fails is no miss. */
  public boolean lend(BlockKey key, MemorySegment into) {
    PeerRequest peek = PeerRequest.whole(PeerRequest.PEEK, key, List.of());
    String trouble = "";
    for (PeerClient peer : allPossibleHolders(key).toList()) {
      PeerResponse answer = peer.read(peek, into, PeerCall.unlimited());
      if (answer.isDone()) {
        return true;
      } else if (answer.status() != PeerResponse.ABSENT) {
        trouble = String.valueOf(peer.failure(answer).getMessage());
      }
    }
    if (!trouble.isEmpty()) {
      throw new LarderException(Reason.GROUP_UNAVAILABLE, trouble);
    }
    return false;
  }

  private Stream<PeerClient> possibleHolders(BlockKey key) {
    return allPossibleHolders(key).filter(PeerClient::isInUse);
  }

  /** The other owners, and while blocks are on the move, those who owned it before. */
  private Stream<PeerClient> allPossibleHolders(BlockKey key) {
    MembershipTracker.Snapshot group = view.now();
    List<MemberState> owners = group.ring().owners(key.id());
    List<MemberState> former =
        view.isUnsettled(group) ? group.ring().formerOwners(key.id(), owners) : List.of();
    return Stream.concat(owners.stream(), former.stream())
        .filter(seat -> !seat.id().equals(self.id()))
        .map(group::peer);
  }

  @Override
  public void downloaded(BlockKey key) {
    whenDownloaded.accept(key.id());
  }

  void whenDownloaded(Consumer<BlockId> listener) {
    whenDownloaded = listener;
  }

  @Override
  public boolean fill(BlockKey key, MemorySegment block, List<Pin> pins, Local local) {
    if (!fills) {
      return false;
    }
    MembershipTracker.Snapshot group = view.now();
    List<MemberState> owners = group.ring().owners(key.id());
    List<PeerClient> others =
        owners.stream().filter(seat -> !seat.id().equals(self.id())).map(group::peer).toList();
    if (!others.isEmpty() && !queueFill(key, block, pins, others, local)) {
      view.counters.unfilledBytes().increment(key.lengthBytes());
    }
    return Placement.includes(owners, self.id());
  }

  /** Writers share the buffers, so these take at most an eighth of them, and wait for none. */
  private boolean queueFill(
      BlockKey key, MemorySegment block, List<Pin> pins, List<PeerClient> owners, Local local) {
    long room = Math.max(local.bufferBytes() / 8, key.lengthBytes());
    Buffer copy =
        fillingBytes.addAndGet(key.lengthBytes()) <= room
            ? local.trySpare(key.lengthBytes())
            : null;
    if (copy != null) {
      copy.bytes().copyFrom(block);
      if (fillers.offer(() -> sendFill(key, copy, pins, owners))) {
        return true;
      }
      copy.close();
    }
    fillingBytes.addAndGet(-key.lengthBytes());
    return false;
  }

  private void sendFill(BlockKey key, Buffer copy, List<Pin> pins, List<PeerClient> owners) {
    try (copy) {
      OpenBlock block = OpenBlock.borrowing(key, copy.bytes());
      long taken =
          owners.stream()
              .filter(owner -> owner.isInUse() && owner.offer(key, block, pins).isDone())
              .count();
      (taken > 0 ? view.counters.filledBytes() : view.counters.unfilledBytes())
          .increment(key.lengthBytes());
    } finally {
      fillingBytes.addAndGet(-key.lengthBytes());
    }
  }

  @Override
  public boolean isEmpty() {
    return view.now().peers().isEmpty();
  }

  @Override
  public void drop(BlockKey key) {
    possibleHolders(key)
        .forEach(peer -> peer.ask(PeerRequest.whole(PeerRequest.DROP, key, List.of())));
  }

  @Override
  public boolean borrow(String group, BlockKey key, MemorySegment into) {
    return others.fetch(group, key, into);
  }

  /** A file with several names has no directory. */
  @Override
  public void countRead(long directory, long lengthBytes) {
    if (directory != 0) {
      reads.count(directory, lengthBytes);
    }
  }

  public LarderException noMembers() {
    return new LarderException(
        Reason.GROUP_UNAVAILABLE, "the cache group '" + registry.group() + "' has no members");
  }

  /**
   * Lets written blocks reach their owners, for a moment, and ends all that uses the cache's
   * buffers.
   */
  public void finish() {
    fillers.awaitIdle(Duration.ofSeconds(2));
    fillers.close();
    hedges.close();
  }

  @Override
  public void close() {
    finish();
    reads.close();
    others.close();
    view.close();
  }
}
