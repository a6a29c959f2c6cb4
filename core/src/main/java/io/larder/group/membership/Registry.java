package io.larder.group.membership;

import io.larder.base.Sensitive;
import java.time.Duration;
import java.util.List;
import java.util.Map;

/**
 * The shared store in which one group's members announce themselves, and in which clients find
 * them.
 *
 * <p>Members send a heartbeat every 2 s, and clients poll at the same interval and fetch only what
 * has changed. The members' statistics are kept apart from the data that decides ownership, so a
 * poll costs the same in a group of any size. Clients do not need write access.
 *
 * <p>All ages are measured by the registry's own clock, so the hosts' clocks need not agree.
 */
public interface Registry {
  /** How often members announce themselves, and how often clients poll. */
  Duration HEARTBEAT_INTERVAL = Duration.ofSeconds(2);

  /** A member is down once it has sent no heartbeat for this long. */
  Duration DOWN_AFTER = Duration.ofSeconds(15);

  /** How long a client's report of an ejection is shown, unless the client repeats it. */
  Duration EJECTION_REPORT_TTL = Duration.ofSeconds(10);

  /** How a member's own recent heartbeats have gone. */
  enum HeartbeatStatus {
    /**
     * This is the process's first heartbeat. It takes over the member id from any earlier process.
     */
    NEW,

    /** Too few heartbeats in a row have arrived on time for the member to judge the others. */
    UNSTEADY,

    /**
     * Enough heartbeats in a row have arrived on time that the member may mark others as down.
     * Without this rule, an outage of the registry would empty the group.
     */
    STEADY
  }

  String group();

  String volume();

  /**
   * Returns a registry whose calls fail fast. It suits periodic calls, which are repeated anyway
   * and must not delay the process's exit.
   */
  Registry withoutRetries();

  /** Returns the registry of another group of the same volume. */
  Registry forGroup(String name);

  AccessStats accessStats();

  /**
   * Returns an up-to-date view, given the last known one. If the registry has lost the group's
   * data, it returns {@code known} unchanged.
   */
  MembershipView update(MembershipView known);

  /** Returns every member, including those that are down or draining, sorted by id. */
  List<MemberStatus> members();

  /**
   * Records a member's heartbeat, and returns the group's secret. If the group has no secret yet,
   * {@code proposedSecret} becomes its secret.
   */
  Sensitive announce(
      Member member,
      MemberReport report,
      Sensitive proposedSecret,
      HeartbeatStatus heartbeatStatus);

  /**
   * Records that the member has stopped. Unless it leaves permanently, it keeps its share for its
   * grace period.
   */
  void leave(Member member, boolean permanently);

  /**
   * Makes a member give up its share and move its blocks to the others. A member that is down is
   * removed at once. Returns false if there is no such member.
   */
  boolean drain(String memberId);

  /** Gives a draining member its share back. Returns false if there is no such member. */
  boolean cancelDrain(String memberId);

  /**
   * Records which members a client has ejected, so that status can show it.
   *
   * @param reasons a one-word reason for each ejected member, by its id
   */
  void reportEjections(String client, Map<String, String> reasons);
}
