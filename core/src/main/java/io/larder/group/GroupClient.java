package io.larder.group;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Peers;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.group.client.AccessReporter;
import io.larder.group.client.GroupFiller;
import io.larder.group.client.GroupReader;
import io.larder.group.client.MembershipTracker;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerRequest.Operation;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.function.Consumer;

/**
 * A process's access to its cache group. The block cache sees it as its {@link Peers}. Members have
 * a client too, because they also read from each other.
 */
public final class GroupClient implements Peers, AutoCloseable {
  private final Network network;
  private final Registry registry;
  private final boolean isFillEnabled;
  private final MembershipTracker tracker;
  private final GroupReader reader;
  private final GroupFiller filler;
  private final OtherGroups otherGroups;
  private final AccessReporter accessReporter;
  private volatile Consumer<BlockId> downloadListener = _ -> {};

  /**
   * Reads the group's members from the registry, and starts following them.
   *
   * @param selfId this process's member id, or empty if it only reads from the group
   */
  public GroupClient(
      Environment env, Registry registry, String selfId, Options options, Metrics metrics) {
    this(env, Network.TCP, registry, selfId, options, metrics);
  }

  GroupClient(
      Environment env,
      Network network,
      Registry registry,
      String selfId,
      Options options,
      Metrics metrics) {
    this.network = network;
    this.registry = registry;
    this.isFillEnabled = options.get(GroupSettings.FILL);
    this.tracker = new MembershipTracker(env, network, registry, selfId, options, metrics);
    this.reader = new GroupReader(env, tracker, options);
    this.filler = new GroupFiller(env, tracker);
    this.otherGroups = new OtherGroups(env, network, registry, options);
    this.accessReporter = new AccessReporter(env, registry.withoutRetries().accessStats());
  }

  Network network() {
    return network;
  }

  Registry registry() {
    return registry;
  }

  MembershipTracker tracker() {
    return tracker;
  }

  String selfId() {
    return tracker.selfId();
  }

  /** Returns the number of members that are neither down nor draining. */
  public long activeMemberCount() {
    return tracker.activeMemberCount();
  }

  @Override
  public boolean shouldAsk(BlockKey key) {
    if (selfId().isEmpty()) {
      return true;
    }
    MemberState firstOwner = tracker.snapshot().placement().best(key.id(), MemberState::isActive);
    return firstOwner != null && !firstOwner.id().equals(selfId());
  }

  @Override
  public boolean isKeptNearby(BlockKey key) {
    return reader.isOwnedByNeighbour(key);
  }

  @Override
  public boolean read(
      BlockKey key, int offset, MemorySegment into, Retention retention, LocalCache local) {
    return reader.read(key, offset, into, retention, local);
  }

  @Override
  public boolean recover(BlockKey key, MemorySegment into) {
    return reader.recover(key, into);
  }

  @Override
  public boolean peek(BlockKey key, int offset, MemorySegment into) {
    return reader.peek(key, offset, into);
  }

  /** Reads a block for a warm-up of another group. See {@link GroupReader#readCached}. */
  boolean readCached(BlockKey key, MemorySegment into) {
    return reader.readCached(key, into);
  }

  @Override
  public void downloaded(BlockKey key) {
    downloadListener.accept(key.id());
  }

  void setDownloadListener(Consumer<BlockId> listener) {
    downloadListener = listener;
  }

  @Override
  public boolean fill(BlockKey key, MemorySegment block, List<Pin> pins, LocalCache local) {
    return isFillEnabled && filler.fill(key, block, pins, local);
  }

  @Override
  public boolean isEmpty() {
    return tracker.snapshot().peers().isEmpty();
  }

  @Override
  public void drop(BlockKey key) {
    reader
        .possibleHolders(key)
        .filter(PeerClient::isUsable)
        .forEach(peer -> peer.send(PeerRequest.forWholeBlock(Operation.DROP, key, List.of())));
  }

  @Override
  public boolean readFromGroup(String group, BlockKey key, MemorySegment into) {
    return otherGroups.fetch(group, key, into);
  }

  /**
   * A file with several hard links has no single directory. Its directory is given as 0, and its
   * reads are not counted.
   */
  @Override
  public void countRead(long directory, long lengthBytes) {
    if (directory != 0) {
      accessReporter.recordRead(directory, lengthBytes);
    }
  }

  /** Returns the error for an operation that needs members when the group has none. */
  public LarderException noMembersError() {
    return new LarderException(
        Reason.GROUP_UNAVAILABLE, "the cache group '" + registry.group() + "' has no members");
  }

  /**
   * Waits briefly for written blocks to reach their owners, and then stops all background work that
   * uses the cache's buffers. Call this before closing the cache.
   */
  public void stopUsingCache() {
    filler.close();
    reader.close();
  }

  @Override
  public void close() {
    stopUsingCache();
    accessReporter.close();
    otherGroups.close();
    tracker.close();
  }
}
