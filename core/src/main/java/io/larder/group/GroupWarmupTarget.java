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
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipTracker;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** A group's caches, as a warm-up sees them. No data passes through this process. */
public final class GroupWarmupTarget implements WarmupTarget {
  private static final int BUSY_RETRIES = 12;

  /** For requests that are about no block. */
  private static final BlockKey NO_BLOCK = BlockKey.of("", 1);

  private final Environment env;
  private final GroupClient client;
  private final @Nullable WarmupTarget here;

  /** {@code here} is this process's own cache, if it has one. */
  public GroupWarmupTarget(Environment env, GroupClient client, @Nullable WarmupTarget here) {
    this.env = env;
    this.client = client;
    this.here = here;
  }

  /** Gives the seats to the two functions, each by whether it is this process's. */
  private <T> Map<String, T> each(
      Predicate<MemberState> among,
      @Nullable BlockId block,
      Function<WarmupTarget, T> local,
      Function<PeerClient, T> remote) {
    MembershipTracker.Snapshot group = client.view.now();
    List<MemberState> seats =
        block == null
            ? group.roster().seats().values().stream().filter(among).toList()
            : group.ring().choose(block, among);
    if (seats.isEmpty()) {
      throw client.noMembers();
    }
    var results = new TreeMap<String, T>();
    for (MemberState seat : seats) {
      results.put(
          seat.id(),
          seat.id().equals(client.selfId())
              ? local.apply(requireNonNull(here))
              : remote.apply(group.peer(seat)));
    }
    return results;
  }

  private PeerResponse insist(PeerClient peer, PeerRequest request) {
    Backoff backoff = RetryPolicy.ofRetries(BUSY_RETRIES).begin(env);
    PeerResponse answer = peer.ask(request);
    while (answer.status() == PeerResponse.BUSY) {
      backoff.pauseOrThrow(peer.failure(answer));
      answer = peer.ask(request);
    }
    if (!answer.isDone() && answer.status() != PeerResponse.TOLD) {
      throw peer.failure(answer);
    }
    return answer;
  }

  private <T> T told(PeerClient peer, PeerRequest request, Class<T> type) {
    return Json.read(insist(peer, request).text(), type, "the answer of the member " + peer);
  }

  private static List<Pin> listOf(@Nullable Pin pin) {
    return pin == null ? List.of() : List.of(pin);
  }

  public static <T> T only(Map<String, T> ofOneCache) {
    return ofOneCache.values().iterator().next();
  }

  @Override
  public Map<String, Room> rooms(boolean forPins) {
    PeerRequest request =
        PeerRequest.whole(
            PeerRequest.ROOM, NO_BLOCK, forPins ? List.of(new Pin(0, Instant.EPOCH)) : List.of());
    return each(
        MemberState::isActing,
        null,
        stock -> only(stock.rooms(forPins)),
        peer -> told(peer, request, Room.class));
  }

  @Override
  public List<String> ownersOf(BlockId block) {
    return client.view.now().ring().owners(block).stream().map(MemberState::id).toList();
  }

  @Override
  public String membership() {
    return Member.digest(
        client.view.now().roster().seats().values().stream()
            .filter(MemberState::isActing)
            .map(MemberState::member));
  }

  @Override
  public Map<String, Holding> check(BlockKey key, @Nullable Pin pin) {
    PeerRequest request = PeerRequest.whole(PeerRequest.CHECK, key, listOf(pin));
    return each(
        MemberState::isActing,
        key.id(),
        stock -> only(stock.check(key, pin)),
        peer -> told(peer, request, Holding.class));
  }

  /** The first owner downloads it, and the others get it from that one. */
  @Override
  public void warm(BlockKey key, @Nullable Pin pin, String fromGroup) {
    PeerRequest request = PeerRequest.whole(PeerRequest.WARM, key, listOf(pin)).from(fromGroup);
    tell(MemberState::isActing, key.id(), stock -> stock.warm(key, pin, fromGroup), request);
  }

  @Override
  public void evict(BlockKey key) {
    tell(
        MemberState::isActing,
        key.id(),
        _ -> {},
        PeerRequest.whole(PeerRequest.DROP, key, List.of()));
    if (client.view.isUnsettled(client.view.now())) {
      client.drop(key);
    }
    if (here != null) {
      here.evict(key);
    }
  }

  /** Tells all that can be reached before it fails. */
  @Override
  public void movePin(Pin pin) {
    PeerRequest request = PeerRequest.whole(PeerRequest.PIN, NO_BLOCK, List.of(pin));
    var failures = new ArrayList<LarderException>();
    each(
        seat -> !seat.isAway(),
        null,
        stock -> {
          stock.movePin(pin);
          return true;
        },
        peer -> {
          PeerResponse answer = peer.ask(request);
          return answer.isDone() || failures.add(peer.failure(answer));
        });
    if (!failures.isEmpty()) {
      throw failures.getFirst();
    }
  }

  private void tell(
      Predicate<MemberState> among,
      BlockId block,
      Consumer<WarmupTarget> local,
      PeerRequest request) {
    each(
        among,
        block,
        stock -> {
          local.accept(stock);
          return PeerResponse.of(PeerResponse.OK);
        },
        peer -> insist(peer, request));
  }
}
