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
 * Chooses each block's owners by weighted rendezvous hashing: each member gets a pseudo-random
 * score for the block, and those with the highest scores own it.
 *
 * <p>Shares follow the weights without virtual nodes, and a change of membership moves only the
 * blocks of the member that joined or left. The scores also rank all the other members. That
 * ranking names the fallback member, the members over which a hot block is spread and, together
 * with the join times, the former owners. So nobody has to keep a history or a directory of blocks.
 * The price is one pass over the members for each block.
 *
 * <p>Every release must choose the same owners, or an upgrade would in effect empty the caches.
 */
public final class Placement {
  private static final int MAX_FORMER_OWNERS = 6;

  private final MemberState[] members;
  private final long[] seeds;
  private final double[] weights;
  private final int replicas;

  public Placement(Collection<MemberState> members) {
    this.members =
        members.stream().sorted(Comparator.comparing(MemberState::id)).toArray(MemberState[]::new);
    this.seeds =
        Arrays.stream(this.members)
            .mapToLong(state -> ByteBuffer.wrap(Hashing.sha256(state.id())).getLong())
            .toArray();
    this.weights =
        Arrays.stream(this.members).mapToDouble(state -> state.member().weight()).toArray();
    this.replicas =
        Math.min(
            GroupSettings.MAX_REPLICAS,
            members.stream().mapToInt(state -> state.member().replicas()).max().orElse(1));
  }

  public int replicas() {
    return replicas;
  }

  /**
   * Returns the members that serve the block now, best first. Other members take the place of those
   * that are down.
   */
  public List<MemberState> owners(BlockId block) {
    return choose(block, MemberState::isActive);
  }

  /** Returns the members whose share includes the block, whether they are up or down. */
  public List<MemberState> permanentOwners(BlockId block) {
    return choose(block, state -> !state.isDraining());
  }

  /**
   * Chooses one eligible member for each replica. Each further replica goes to a zone that has none
   * yet if possible, and otherwise to a node that has none yet if possible.
   */
  public List<MemberState> choose(BlockId block, Predicate<MemberState> eligible) {
    var chosen = new ArrayList<MemberState>(replicas);
    for (MemberState next = best(block, eligible); next != null; ) {
      chosen.add(next);
      if (chosen.size() == replicas) {
        break;
      }
      Predicate<MemberState> notChosen = eligible.and(state -> !includes(chosen, state.id()));
      Predicate<MemberState> onOtherNode =
          notChosen.and(state -> !sharesLabel(chosen, state, Member::node));
      next = best(block, onOtherNode.and(state -> !sharesLabel(chosen, state, Member::zone)));
      next = next != null ? next : best(block, onOtherNode);
      next = next != null ? next : best(block, notChosen);
    }
    return chosen;
  }

  private static boolean sharesLabel(
      List<MemberState> chosen, MemberState state, Function<Member, String> label) {
    String own = label.apply(state.member());
    return !own.isEmpty()
        && chosen.stream().anyMatch(other -> label.apply(other.member()).equals(own));
  }

  public static boolean includes(List<MemberState> members, String id) {
    return members.stream().anyMatch(state -> state.id().equals(id));
  }

  /**
   * Returns the active member with this rank for the block, counting from 0. If there are too few
   * members, returns the last one.
   */
  public @Nullable MemberState ranked(BlockId block, int rank) {
    var ranked = new ArrayList<MemberState>();
    while (ranked.size() <= rank) {
      MemberState next = best(block, state -> state.isActive() && !includes(ranked, state.id()));
      if (next == null) {
        break;
      }
      ranked.add(next);
    }
    return ranked.isEmpty() ? null : ranked.getLast();
  }

  /**
   * Returns the members that may have owned the block before its current owners did.
   *
   * <p>The first is the best of the other members. The next is the best of those that joined before
   * that one, and so on. This needs no history, so even a member that has just started can compute
   * it. A draining member does not rule out those that joined after it, because they may have
   * received the block in its place.
   */
  public List<MemberState> formerOwners(BlockId block, List<MemberState> owners) {
    var former = new ArrayList<MemberState>();
    long joinedBefore = Long.MAX_VALUE;
    while (former.size() < MAX_FORMER_OWNERS) {
      long before = joinedBefore;
      MemberState next =
          best(
              block,
              state ->
                  !state.isDown()
                      && state.joinedMillis() < before
                      && !includes(owners, state.id())
                      && !includes(former, state.id()));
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

  /**
   * Returns the eligible member with the highest score for the block, or null if none is eligible.
   */
  public @Nullable MemberState best(BlockId block, Predicate<MemberState> eligible) {
    MemberState winner = null;
    double bestScore = 0;
    for (int i = 0; i < seeds.length; i++) {
      if (Hashing.rendezvousMayExceed(seeds[i], block.high(), weights[i], bestScore)
          && eligible.test(members[i])) {
        double score = Hashing.rendezvous(seeds[i], block.high(), weights[i]);
        if (score > bestScore) {
          bestScore = score;
          winner = members[i];
        }
      }
    }
    return winner;
  }
}
