package io.larder.operator.cachegroup;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.crds.CacheGroup;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.MemberStatus.State;
import io.larder.operator.ModelsTest;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/** Checks each step of scaling a Dedicated group, as plain values. */
class ScaleDownTest {
  private static final Instant NOW = Instant.ofEpochSecond(10_000);

  private static ScaleDown step(int wanted, Instant since, State... states) {
    CacheGroup group =
        ModelsTest.parse(
            CacheGroup.class,
            "{replicas: "
                + wanted
                + "}"
                + (since == null ? "" : "\nstatus: {drainingSince: '" + since + "'}"));
    List<MemberStatus> members =
        IntStream.range(0, states.length)
            .mapToObj(
                i ->
                    new MemberStatus(
                        new Member("gpu-cache-" + i + ".ml", "host", 1, 1, 1, "", "", 0, "", ""),
                        states[i],
                        MemberReport.NONE,
                        Map.of()))
            .toList();
    return ScaleDown.of(group, wanted, states.length, members, NOW);
  }

  @Test
  void podsStayUntilAllSurplusMembersAreDrained() {
    assertThat(step(1, null, State.PRESENT, State.PRESENT, State.DRAINED))
        .isEqualTo(new ScaleDown(3, List.of("gpu-cache-1.ml"), List.of(), NOW));
    assertThat(step(1, NOW, State.PRESENT, State.DRAINED, State.DRAINED))
        .isEqualTo(new ScaleDown(1, List.of(), List.of(), null));
  }

  @Test
  void aScaleDownWaitsNeitherForAMemberThatIsDownNorPastItsTimeout() {
    assertThat(step(1, null, State.PRESENT, State.AWAY))
        .isEqualTo(new ScaleDown(1, List.of("gpu-cache-1.ml"), List.of(), null));
    assertThat(step(1, NOW.minusSeconds(3599), State.PRESENT, State.DRAINING).replicas())
        .isEqualTo(2);
    assertThat(step(1, NOW.minusSeconds(3600), State.PRESENT, State.DRAINING).replicas())
        .isEqualTo(1);
    assertThat(step(0, null, State.PRESENT))
        .isEqualTo(new ScaleDown(0, List.of(), List.of(), null));
  }

  @Test
  void scalingUpAgainEndsTheDrain() {
    assertThat(step(3, NOW, State.PRESENT, State.DRAINING))
        .isEqualTo(new ScaleDown(3, List.of(), List.of("gpu-cache-1.ml"), null));
  }
}
