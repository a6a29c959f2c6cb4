package io.larder.group.membership;

import io.larder.base.Sensitive;
import io.larder.group.AccessStats;
import java.time.Duration;
import java.util.List;
import java.util.Map;

/**
 * Where one group's members announce themselves, and where everybody finds them. Ages are by the
 * registry's own clock, so no two hosts need agree on the time.
 */
public interface Registry {
  Duration HEARTBEAT = Duration.ofSeconds(2);
  Duration AWAY_AFTER = Duration.ofSeconds(15);
  Duration COMPLAINT_LIFE = Duration.ofSeconds(10);

  /** How a member's heartbeats have gone so far. */
  enum Standing {
    /** This is its first, which takes its name from any earlier process. */
    NEW,
    UNSTEADY,
    /** They have got through for long enough that it may judge the silence of others. */
    STEADY
  }

  String group();

  String volume();

  /** For calls that are repeated anyway, and must not hold up a process's end. */
  Registry withoutRetries();

  /** Another group of the same volume. */
  Registry sibling(String name);

  AccessStats heat();

  /** Brings a roster up to date. A registry that has lost the group changes nothing. */
  MembershipView update(MembershipView known);

  /** Every member that has a seat, in the order of their ids. */
  List<MemberStatus> members();

  /** Records a member as present. Returns the group's secret, which is {@code proposed} if new. */
  Sensitive announce(Member member, MemberReport report, Sensitive proposed, Standing standing);

  /** Unless it is for good, the member keeps its share for its grace time. */
  void leave(Member member, boolean forGood);

  /**
   * Has a member give up its share and hand its blocks over; one that is away loses its seat.
   * Returns false if there is no such member.
   */
  boolean drain(String memberId);

  /** Gives a draining member its share back. Returns false if there is no such member. */
  boolean cancelDrain(String memberId);

  /**
   * Says, for status, which members a client has set aside: their ids, each with one word for why.
   */
  void complain(String client, Map<String, String> reasons);
}
