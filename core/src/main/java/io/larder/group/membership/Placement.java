package io.larder.group.membership;

import io.larder.base.Hashing;
import io.larder.cache.BlockId;
import io.larder.config.GroupSettings;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Chooses each block's owners by weighted rendezvous hashing: every member draws a score for the
 * block, and the best win. Shares follow the weights with no virtual nodes, and a change moves only
 * the blocks of the member that came or went. The price is a pass over the members for each block.
 * Every version must choose alike, or an upgrade would empty the caches.
 */
public final class Placement {
  private static final int MAX_FORMER_OWNERS = 6;

  private final MemberState[] seats;
  private final long[] seeds;
  private final double[] weights;
  private final int replicas;

  public Placement(Collection<MemberState> seats) {
    this.seats =
        seats.stream().sorted(Comparator.comparing(MemberState::id)).toArray(MemberState[]::new);
    this.seeds =
        Arrays.stream(this.seats)
            .mapToLong(seat -> ByteBuffer.wrap(Hashing.sha256(seat.id())).getLong())
            .toArray();
    this.weights = Arrays.stream(this.seats).mapToDouble(seat -> seat.member().weight()).toArray();
    this.replicas =
        Math.min(
            GroupSettings.MAX_REPLICAS,
            seats.stream().mapToInt(seat -> seat.member().replicas()).max().orElse(1));
  }

  public int replicas() {
    return replicas;
  }

  /** Who serves the block now. Others stand in for those that are away. */
  public List<MemberState> owners(BlockId block) {
    return choose(block, MemberState::isActing);
  }

  /** Whose share the block is, whether they are here or away. */
  public List<MemberState> homes(BlockId block) {
    return choose(block, seat -> !seat.isDraining());
  }

  /**
   * Each further replica goes to a new zone if there is one, else to a new node if there is one.
   */
  public List<MemberState> choose(BlockId block, Predicate<MemberState> eligible) {
    var chosen = new ArrayList<MemberState>(replicas);
    for (MemberState next = best(block, eligible); next != null; ) {
      chosen.add(next);
      if (chosen.size() == replicas) {
        break;
      }
      Predicate<MemberState> other = eligible.and(seat -> !includes(chosen, seat.id()));
      Predicate<MemberState> elsewhere = other.and(seat -> !shares(chosen, seat, Member::node));
      next = best(block, elsewhere.and(seat -> !shares(chosen, seat, Member::zone)));
      next = next != null ? next : best(block, elsewhere);
      next = next != null ? next : best(block, other);
    }
    return chosen;
  }

  private static boolean shares(
      List<MemberState> chosen, MemberState seat, Function<Member, String> label) {
    String own = label.apply(seat.member());
    return !own.isEmpty()
        && chosen.stream().anyMatch(other -> label.apply(other.member()).equals(own));
  }

  public static boolean includes(List<MemberState> seats, String id) {
    return seats.stream().anyMatch(seat -> seat.id().equals(id));
  }

  /**
   * The acting member at this rank for the block, counted from 0, or the last if there are fewer.
   */
  public @Nullable MemberState ranked(BlockId block, int rank) {
    var passed = new ArrayList<MemberState>();
    while (passed.size() <= rank) {
      MemberState next = best(block, seat -> seat.isActing() && !includes(passed, seat.id()));
      if (next == null) {
        break;
      }
      passed.add(next);
    }
    return passed.isEmpty() ? null : passed.getLast();
  }

  /**
   * Who may have had the block before these owners: the best of the others, then the best of those
   * that joined before that one, and so on. It needs no history, so a member that has just started
   * can tell. A draining member rules nobody out, as later members may have got the block in its
   * place.
   */
  public List<MemberState> formerOwners(BlockId block, List<MemberState> owners) {
    var former = new ArrayList<MemberState>();
    long joinedBefore = Long.MAX_VALUE;
    while (former.size() < MAX_FORMER_OWNERS) {
      long before = joinedBefore;
      MemberState next =
          best(
              block,
              seat ->
                  !seat.isAway()
                      && seat.joinedMillis() < before
                      && !includes(owners, seat.id())
                      && !includes(former, seat.id()));
      if (next == null) {
        break;
      }
      former.add(next);
      if (!next.isDraining()) {
        joinedBefore = next.joinedMillis();
      }
    }
    return former;
  }

  public @Nullable MemberState best(BlockId block, Predicate<MemberState> eligible) {
    MemberState winner = null;
    double best = 0;
    for (int i = 0; i < seeds.length; i++) {
      if (Hashing.rendezvousMayExceed(seeds[i], block.high(), weights[i], best)
          && eligible.test(seats[i])) {
        double score = Hashing.rendezvous(seeds[i], block.high(), weights[i]);
        if (score > best) {
          best = score;
          winner = seats[i];
        }
      }
    }
    return winner;
  }
}
