package io.larder.operator.cachegroup;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.MemberStatus.State;
import io.larder.operator.ModelsTest;
import io.larder.operator.cachegroup.RolloutStep.Action;
import io.larder.operator.cachegroup.RolloutStep.Phase;
import io.larder.operator.revision.PodRevision;
import io.larder.operator.revision.Workload;
import io.larder.operator.revision.WorkloadPod;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.junit.jupiter.api.Test;

/** Checks single steps of a rollout, as plain values. */
class RolloutPlannerTest {
  private static final Instant NOW = Instant.ofEpochSecond(10_000);
  private static final String READY = "conditions: [{type: Ready, status: 'True'}]";
  private static final String NO_ROOM =
      "phase: Pending, conditions: [{type: PodScheduled, status: 'False', reason: Unschedulable,"
          + " message: no room}]";
  private static final PodRevision WANTED = revision("new", "larder:2");
  private static final PodRevision OLD_IMAGE = revision("new", "larder:1");
  private static final PodRevision OLD_SPEC = revision("old", "larder:2");

  private CacheGroup group = group("replicas: 2");
  private long usedBytes = 10;

  private static CacheGroup group(String fields) {
    return ModelsTest.parse(CacheGroup.class, "{cache: {size: 1Gi}, " + fields + "}");
  }

  private static PodRevision revision(String spec, String image) {
    return new PodRevision(1, spec, image, "", spec, "", List.of(), List.of(), Map.of(), "");
  }

  private GroupMember member(String name, PodRevision actual, String podStatus, State state) {
    var json = new KubernetesSerialization();
    Pod pod =
        json.unmarshal(
            "metadata: {name: %s, uid: %1$s}\nspec: {nodeName: %1$s}\nstatus: {%s}"
                .formatted(name, podStatus),
            Pod.class);
    PodTemplateSpec template =
        json.unmarshal("metadata: {}\nspec: {containers: [{name: server}]}", PodTemplateSpec.class);
    var report = new MemberReport(100, usedBytes, 0, 0, 0, 0, null, null, false, 0, null, null);
    return new GroupMember(
        group,
        new WorkloadPod(
            new Workload(new StatefulSet(), template, Map.of(), true), pod, actual, WANTED),
        null,
        state == null
            ? null
            : new MemberStatus(
                new Member(name + ".ml", "host", 1, 1, 1, "", "", 0, "", ""),
                state,
                report,
                Map.of()),
        NOW);
  }

  private GroupMember up(String name, PodRevision actual) {
    return member(name, actual, READY, State.PRESENT);
  }

  private static RolloutState updating(String name, long seconds, boolean isRestart) {
    return RolloutState.IDLE.with(
        new RolloutState.Update(
            name + ".ml", name, NOW.getEpochSecond() - seconds, isRestart, false));
  }

  private RolloutPlanner planner(RolloutState state, GroupMember extra, GroupMember... members) {
    return new RolloutPlanner(group, List.of(members), extra, false, true, state, NOW);
  }

  private RolloutStep step(RolloutState state, GroupMember... members) {
    return planner(state, null, members).next(true);
  }

  @Test
  void aMemberWithoutRoomStopsTheRolloutOnlyIfTheRolloutTookItsRoom() {
    GroupMember pending = member("a", WANTED, NO_ROOM, null);

    assertThat(step(RolloutState.IDLE, pending, up("b", OLD_IMAGE)).action())
        .isEqualTo(Action.UPDATE);
    assertThat(step(updating("a", 9999, false), pending, up("b", OLD_IMAGE)).phase())
        .isEqualTo(Phase.STOPPED);
  }

  @Test
  void theNextMemberWaitsUntilTheLastHasRestartedSettledAndRegistered() {
    String justReady =
        "conditions: [{type: Ready, status: 'True', lastTransitionTime: '"
            + NOW.minusSeconds(4)
            + "'}]";
    GroupMember next = up("b", OLD_IMAGE);

    assertThat(
            List.of(
                step(updating("a", 119, true), up("a", WANTED), next),
                step(updating("a", 9, false), member("a", WANTED, justReady, State.PRESENT), next),
                step(updating("a", 9, false), member("a", WANTED, READY, State.AWAY), next)))
        .extracting(RolloutStep::action)
        .containsOnly(Action.NONE);
    assertThat(step(updating("a", 120, true), up("a", WANTED), next).member()).isEqualTo(next);
  }

  @Test
  void aPodThatIsUnreadyOnlyForAMomentKeepsItsCache() {
    Function<Integer, GroupMember> unready =
        seconds ->
            member(
                "a",
                OLD_SPEC,
                "conditions: [{type: Ready, status: 'False', lastTransitionTime: '"
                    + NOW.minusSeconds(seconds)
                    + "'}]",
                State.PRESENT);

    assertThat(planner(RolloutState.IDLE, null, unready.apply(119)).repairs()).isEmpty();
    assertThat(planner(RolloutState.IDLE, null, unready.apply(120)).repairs()).hasSize(1);
  }

  @Test
  void aHandOverNeedsAMemberToTakeTheBlocksAndEndsAtItsTimeout() {
    GroupMember drained = member("a", OLD_SPEC, READY, State.DRAINED);
    GroupMember draining = member("a", OLD_SPEC, READY, State.DRAINING);

    assertThat(step(updating("a", 9, false), drained, up("b", OLD_SPEC)).action())
        .isEqualTo(Action.UPDATE);
    assertThat(
            step(updating("a", 9, false), drained, member("b", OLD_SPEC, READY, State.AWAY))
                .action())
        .isEqualTo(Action.KEEP_DRAINING);
    assertThat(step(updating("a", 3599, false), draining, up("b", OLD_SPEC)).action())
        .isEqualTo(Action.DRAIN);
    assertThat(step(updating("a", 3600, false), draining, up("b", OLD_SPEC)).action())
        .isEqualTo(Action.UPDATE_AND_LOSE_BLOCKS);

    group = group("mode: Mixed");
    assertThat(step(RolloutState.IDLE, up("a", OLD_SPEC)).message())
        .endsWith("lost because no other member can take them");
  }

  @Test
  void aTerminatingMembersDrainIsNotCancelledButAPauseCancelsOneThatRuns() {
    GroupMember member = member("a", OLD_SPEC, READY, State.DRAINING);
    group.getMetadata().setAnnotations(Map.of(RolloutPlanner.PAUSE_ANNOTATION, "true"));
    assertThat(step(updating("a", 9, false), member))
        .extracting(RolloutStep::phase, RolloutStep::state)
        .containsExactly(Phase.PAUSED, RolloutState.IDLE);

    member.pod().pod().getMetadata().setDeletionTimestamp(NOW.toString());
    assertThat(step(updating("a", 9, false), member).action()).isEqualTo(Action.KEEP_DRAINING);
  }

  @Test
  void anExtraMemberRunsOnlyIfTheOthersLackRoomAndItsFailureCostsNoCache() {
    assertThat(
            step(RolloutState.IDLE, up("a", OLD_SPEC), up("b", OLD_SPEC)).state().hasExtraMember())
        .isFalse();
    usedBytes = 60;
    assertThat(
            step(RolloutState.IDLE, up("a", OLD_SPEC), up("b", OLD_SPEC)).state().hasExtraMember())
        .isTrue();

    RolloutState waiting = updating("a", 9999, false).withExtraMember(NOW.minusSeconds(9999));
    GroupMember crashing = member("x", WANTED, "message: crashes", null);
    assertThat(planner(waiting, crashing, up("a", OLD_SPEC)).next(true).phase())
        .isEqualTo(Phase.STOPPED);
  }

  @Test
  void anExtraMemberWithoutRoomIsGivenUpBeforeItCanTakeThatOfAReplacedMember() {
    GroupMember only = up("a", OLD_SPEC);
    assertThat(
            step(updating("a", 299, false).withExtraMember(NOW.minusSeconds(299)), only).message())
        .startsWith("starting an extra member");

    RolloutState waited = updating("a", 300, false).withExtraMember(NOW.minusSeconds(300));
    RolloutStep refused = step(waited, only);
    assertThat(planner(waited, member("x", WANTED, NO_ROOM, null), only).next(true))
        .isEqualTo(refused);
    assertThat(refused.state().hasExtraMember()).isFalse();
    assertThat(refused.action()).isEqualTo(Action.KEEP_DRAINING);

    RolloutStep next = step(refused.state(), only);
    assertThat(next.action()).isEqualTo(Action.UPDATE_AND_LOSE_BLOCKS);
    assertThat(next.state().hasExtraMember()).isFalse();
    assertThat(step(next.state(), up("a", WANTED)).state()).isEqualTo(RolloutState.IDLE);
  }

  @Test
  void anEmptyCacheOrOneOnAClaimIsNotHandedOver() {
    usedBytes = 0;
    assertThat(step(RolloutState.IDLE, up("a", OLD_SPEC)).action()).isEqualTo(Action.UPDATE);
    usedBytes = 10;
    group =
        ModelsTest.parse(CacheGroup.class, "{cache: {size: 1Gi, volumeClaimTemplate: {spec: {}}}}");
    assertThat(step(RolloutState.IDLE, up("a", OLD_SPEC)).action()).isEqualTo(Action.UPDATE);
  }
}
