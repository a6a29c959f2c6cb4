package io.larder.group;

import static java.util.Objects.requireNonNull;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import io.larder.group.client.GroupSnapshot;
import io.larder.group.client.MembershipTracker;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberState;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerRequest.Operation;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Lets a warm-up fill the caches of a group's members. It only tells each block's owners what to
 * fetch, so no block data passes through this process.
 */
public final class GroupWarmupTarget implements WarmupTarget {
  private static final int BUSY_RETRIES = 12;

  /** The placeholder key for requests that do not concern a block. */
  private static final BlockKey NO_BLOCK = BlockKey.of("", 1);

  private final Environment env;
  private final GroupClient client;
  private final MembershipTracker tracker;
  private final @Nullable WarmupTarget localCache;

  /**
   * {@code localCache} is this process's own cache. It may be null if the process is not a member.
   */
  public GroupWarmupTarget(Environment env, GroupClient client, @Nullable WarmupTarget localCache) {
    this.env = env;
    this.client = client;
    this.tracker = client.tracker();
    this.localCache = localCache;
  }

  @Override
  public Map<String, Capacity> capacities(boolean forPins) {
    PeerRequest request =
        PeerRequest.forWholeBlock(
            Operation.CAPACITY, NO_BLOCK, forPins ? List.of(new Pin(0, Instant.EPOCH)) : List.of());
    return callMembers(
        membersThat(MemberState::isActive),
        cache -> onlyValue(cache.capacities(forPins)),
        peer -> query(peer, request, Capacity.class));
  }

  @Override
  public List<String> ownersOf(BlockId block) {
    return tracker.snapshot().placement().owners(block).stream().map(MemberState::id).toList();
  }

  @Override
  public String membership() {
    return Member.digest(
        tracker.snapshot().view().members().values().stream()
            .filter(MemberState::isActive)
            .map(MemberState::member));
  }

  @Override
  public Map<String, BlockStatus> check(BlockKey key, @Nullable Pin pin) {
    PeerRequest request = PeerRequest.forWholeBlock(Operation.CHECK, key, listOf(pin));
    return callMembers(
        group -> group.placement().owners(key.id()),
        cache -> onlyValue(cache.check(key, pin)),
        peer -> query(peer, request, BlockStatus.class));
  }

  /** The first owner downloads the block, and the other owners get it from that one. */
  @Override
  public void warm(BlockKey key, @Nullable Pin pin, String fromGroup) {
    PeerRequest request =
        PeerRequest.forWholeBlock(Operation.WARM, key, listOf(pin)).withFromGroup(fromGroup);
    sendToOwners(request, cache -> cache.warm(key, pin, fromGroup));
  }

  /**
   * Evicts the block from its owners, from its former owners during rebalancing, and from this
   * process's own cache.
   */
  @Override
  public void evict(BlockKey key) {
    sendToOwners(PeerRequest.forWholeBlock(Operation.DROP, key, List.of()), _ -> {});
    if (tracker.mayBeRebalancing(tracker.snapshot())) {
      client.drop(key);
    }
    if (localCache != null) {
      localCache.evict(key);
    }
  }

  /**
   * Updates the pin on every member that can be reached, and only then throws the first failure.
   */
  @Override
  public void movePin(Pin pin) {
    PeerRequest request = PeerRequest.forWholeBlock(Operation.UPDATE_PIN, NO_BLOCK, List.of(pin));
    var failures = new ArrayList<LarderException>();
    callMembers(
        membersThat(member -> !member.isDown()),
        cache -> {
          cache.movePin(pin);
          return PeerResponse.of(Status.OK);
        },
        peer -> {
          PeerResponse response = peer.send(request);
          if (!response.isSuccess()) {
            failures.add(peer.toException(response));
          }
          return response;
        });
    if (!failures.isEmpty()) {
      throw failures.getFirst();
    }
  }

  private void sendToOwners(PeerRequest request, Consumer<WarmupTarget> local) {
    callMembers(
        group -> group.placement().owners(request.key().id()),
        cache -> {
          local.accept(cache);
          return PeerResponse.of(Status.OK);
        },
        peer -> sendOrThrow(peer, request));
  }

  /**
   * Calls the selected members one after another, and returns their results by member id. It uses
   * {@code local} for this process, and {@code remote} for the others.
   */
  private <T> Map<String, T> callMembers(
      Function<GroupSnapshot, List<MemberState>> selector,
      Function<WarmupTarget, T> local,
      Function<PeerClient, T> remote) {
    GroupSnapshot group = tracker.snapshot();
    List<MemberState> members = selector.apply(group);
    if (members.isEmpty()) {
      throw client.noMembersError();
    }
    var results = new TreeMap<String, T>();
    for (MemberState member : members) {
      results.put(
          member.id(),
          member.id().equals(client.selfId())
              ? local.apply(requireNonNull(localCache))
              : remote.apply(group.peerFor(member)));
    }
    return results;
  }

  private static Function<GroupSnapshot, List<MemberState>> membersThat(
      Predicate<MemberState> condition) {
    return group -> group.view().members().values().stream().filter(condition).toList();
  }

  /** Sends a request, retries it while the member is busy, and throws unless it succeeds. */
  private PeerResponse sendOrThrow(PeerClient peer, PeerRequest request) {
    Backoff backoff = RetryPolicy.ofRetries(BUSY_RETRIES).begin(env);
    PeerResponse response = peer.send(request);
    while (response.status() == Status.BUSY) {
      backoff.pauseOrThrow(peer.toException(response));
      response = peer.send(request);
    }
    if (!response.isSuccess() && response.status() != Status.JSON) {
      throw peer.toException(response);
    }
    return response;
  }

  private <T> T query(PeerClient peer, PeerRequest request, Class<T> type) {
    return Json.read(sendOrThrow(peer, request).text(), type, "the response of the member " + peer);
  }

  private static List<Pin> listOf(@Nullable Pin pin) {
    return pin == null ? List.of() : List.of(pin);
  }

  private static <T> T onlyValue(Map<String, T> resultsByCache) {
    return resultsByCache.values().iterator().next();
  }
}
