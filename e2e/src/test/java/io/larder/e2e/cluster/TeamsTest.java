package io.larder.e2e.cluster;

import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.teams.ClaimFigures;
import io.larder.e2e.cluster.teams.NodeRights;
import io.larder.e2e.cluster.teams.OnCall;
import io.larder.e2e.cluster.teams.OwnIdentities;
import io.larder.e2e.cluster.teams.RedisLoss;
import io.larder.e2e.cluster.teams.RunningMounts;
import io.larder.e2e.cluster.teams.Sharing;
import io.larder.e2e.cluster.teams.Snapshotting;
import io.larder.e2e.cluster.teams.Teams;
import io.larder.e2e.cluster.teams.TenantWarmups;
import java.io.IOException;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.api.TestMethodOrder;

/**
 * Plays a platform team's story with three namespaces, from sharing a data set to losing Redis. The
 * parts run in order on one set of resources, and each can also run alone.
 */
@OnCluster
@Tag("long")
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class TeamsTest {
  private final Teams teams =
      new Teams("namespace.yaml", "cachegroup.yaml", "storageclass.yaml", "teams.yaml");

  @Test
  @Order(10)
  void teamsMountWhatIsGrantedAndNothingElse() {
    new Sharing(teams).play();
  }

  @Test
  @Order(20)
  void teamsWarmTheOwnersGroupWithinTheirLimits() {
    new TenantWarmups(teams).play();
  }

  @Test
  @Order(15)
  void eachClaimHasItsOwnFiguresAndAFullOneGetsAnEvent() {
    new ClaimFigures(teams).play();
  }

  @Test
  @Order(30)
  void aTeamRestoresItsOwnSnapshotsAndNobodyElses() {
    new Snapshotting(teams).play("snapshot.yaml");
  }

  @Test
  @Order(40)
  void oneNodeCannotReachTheRestOfTheCluster() throws IOException {
    new NodeRights(teams).play();
  }

  @Test
  @Order(50)
  void eachTeamsFileSystemReachesItsBucketUnderItsOwnRole() {
    new OwnIdentities(teams).play();
  }

  @Test
  @Order(60)
  void whoeverIsOnCallFindsEachPlantedFault() {
    new OnCall(teams).play();
  }

  @Test
  @Order(70)
  void newOptionsReachRunningMountsAndADeletedFileSystemLeavesNoCache() {
    new RunningMounts(teams).play();
  }

  @Test
  @Order(90)
  void aLostRedisAndThenOneClaimAreRestoredFromABackup() {
    new RedisLoss(teams, "restore.yaml").play();
  }
}
