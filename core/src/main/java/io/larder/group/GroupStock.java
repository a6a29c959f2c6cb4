package io.larder.group;

import static java.util.Objects.requireNonNull;

import io.larder.base.Backoff;
import io.larder.base.Environment;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.Stock;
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
public final class GroupStock implements Stock {
  private static final int BUSY_RETRIES = 12;

  /** For requests that are about no block. */
  private static final BlockKey NO_BLOCK = BlockKey.of("", 1);

  private final Environment env;
  private final GroupClient client;
  private final @Nullable Stock here;

  /** {@code here} is this process's own cache, if it has one. */
  public GroupStock(Environment env, GroupClient client, @Nullable Stock here) {
    this.env = env;
    this.client = client;
    this.here = here;
  }

  /** Gives the seats to the two functions, each by whether it is this process's. */
  private <T> Map<String, T> each(
      Predicate<Seat> among,
      @Nullable BlockId block,
      Function<Stock, T> local,
      Function<Peer, T> remote) {
    GroupView.Snapshot group = client.view.now();
    List<Seat> seats =
        block == null
            ? group.roster().seats().values().stream().filter(among).toList()
            : group.ring().choose(block, among);
    if (seats.isEmpty()) {
      throw client.noMembers();
    }
    var results = new TreeMap<String, T>();
    for (Seat seat : seats) {
      results.put(
          seat.id(),
          seat.id().equals(client.selfId())
              ? local.apply(requireNonNull(here))
              : remote.apply(group.peer(seat)));
    }
    return results;
  }

  private Answer insist(Peer peer, Request request) {
    var backoff = new Backoff(env, BUSY_RETRIES);
    Answer answer = peer.ask(request);
    while (answer.status() == Answer.BUSY) {
      backoff.pauseOrThrow(peer.failure(answer));
      answer = peer.ask(request);
    }
    if (!answer.isDone() && answer.status() != Answer.TOLD) {
      throw peer.failure(answer);
    }
    return answer;
  }

  private <T> T told(Peer peer, Request request, Class<T> type) {
    return Json.read(insist(peer, request).text(), type, "the answer of the member " + peer);
  }

  private static List<Pin> listOf(@Nullable Pin pin) {
    return pin == null ? List.of() : List.of(pin);
  }

  static <T> T only(Map<String, T> ofOneCache) {
    return ofOneCache.values().iterator().next();
  }

  @Override
  public Map<String, Room> rooms(boolean forPins) {
    Request request =
        Request.whole(
            Request.ROOM, NO_BLOCK, forPins ? List.of(new Pin(0, Instant.EPOCH)) : List.of());
    return each(
        Seat::isActing,
        null,
        stock -> only(stock.rooms(forPins)),
        peer -> told(peer, request, Room.class));
  }

  @Override
  public List<String> ownersOf(BlockId block) {
    return client.view.now().ring().owners(block).stream().map(Seat::id).toList();
  }

  @Override
  public String membership() {
    return Member.digest(
        client.view.now().roster().seats().values().stream()
            .filter(Seat::isActing)
            .map(Seat::member));
  }

  @Override
  public Map<String, Holding> check(BlockKey key, @Nullable Pin pin) {
    Request request = Request.whole(Request.CHECK, key, listOf(pin));
    return each(
        Seat::isActing,
        key.id(),
        stock -> only(stock.check(key, pin)),
        peer -> told(peer, request, Holding.class));
  }

  /** The first owner downloads it, and the others get it from that one. */
  @Override
  public void warm(BlockKey key, @Nullable Pin pin, String fromGroup) {
    Request request = Request.whole(Request.WARM, key, listOf(pin)).from(fromGroup);
    tell(Seat::isActing, key.id(), stock -> stock.warm(key, pin, fromGroup), request);
  }

  @Override
  public void evict(BlockKey key) {
    tell(Seat::isActing, key.id(), _ -> {}, Request.whole(Request.DROP, key, List.of()));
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
    Request request = Request.whole(Request.PIN, NO_BLOCK, List.of(pin));
    var failures = new ArrayList<LarderException>();
    each(
        seat -> !seat.isAway(),
        null,
        stock -> {
          stock.movePin(pin);
          return true;
        },
        peer -> {
          Answer answer = peer.ask(request);
          return answer.isDone() || failures.add(peer.failure(answer));
        });
    if (!failures.isEmpty()) {
      throw failures.getFirst();
    }
  }

  private void tell(Predicate<Seat> among, BlockId block, Consumer<Stock> local, Request request) {
    each(
        among,
        block,
        stock -> {
          local.accept(stock);
          return Answer.of(Answer.OK);
        },
        peer -> insist(peer, request));
  }
}
