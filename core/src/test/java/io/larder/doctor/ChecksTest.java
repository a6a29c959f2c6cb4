package io.larder.doctor;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cache.CachePressure;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberShares;
import io.larder.group.membership.MemberStatus;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests the checks that need no server, and the estimate of what losing a member costs. */
class ChecksTest {
  private static MemberStatus member(
      String id, MemberStatus.State state, int replicas, long usedBytes) {
    return new MemberStatus(
        new Member(id, "127.0.0.1", 1, 1, replicas, "", "", 0, "", ""),
        state,
        new MemberReport(
            100,
            usedBytes,
            0,
            0,
            0,
            0,
            null,
            null,
            false,
            0,
            MemberReport.ReadStats.NONE,
            CachePressure.NONE),
        Map.of());
  }

  @ParameterizedTest
  @CsvSource({
    "4.18.0-553.el8,WARNING",
    "5.4.0,WARNING",
    "5.11.22,WARNING",
    "5.12.0,OK",
    "5.15.0-91-generic,OK",
    "6.1,OK",
    "10.0.1,OK"
  })
  void aKernelIsOldBefore512(String release, Finding.Level level) {
    assertThat(HostChecks.ofKernel(release).level()).isEqualTo(level);
  }

  @ParameterizedTest
  @CsvSource({
    "1,PRESENT,30,30,0,0",
    "1,PRESENT,80,80,0,40",
    "2,PRESENT,30,0,30,0",
    "2,AWAY,60,60,0,20",
    "3,PRESENT,30,0,0,0"
  })
  void aLossCostsDownloadsUnlessReplicasRemain(
      int replicas, MemberStatus.State third, long used, long download, long copy, long lacking) {
    MemberStatus lost = member("a", MemberStatus.State.PRESENT, replicas, used);
    assertThat(
            new MemberShares(
                    List.of(
                        lost,
                        member("b", MemberStatus.State.PRESENT, 1, used),
                        member("c", third, 1, used)))
                .lossOf(lost))
        .isEqualTo(new MemberShares.Loss(download, copy, lacking));
  }
}
