package io.larder.group;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.group.membership.Member;
import io.larder.testkit.RedisServer;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Checks the balance of a large group, and its load on Redis, with a {@link Simulation}. */
@Tag("long")
class SimulationTest {
  @Test
  void fiveHundredMembersAndFiveThousandClientsStayBalancedAndCheapForRedis() {
    try (var redis = new RedisServer();
        var group = new TestGroup(redis.newDatabase())) {
      var simulation = new Simulation(group, 500, 5000);
      Simulation.Load steady = simulation.runInterval();
      List<Member> before = simulation.owners(2_000_000);
      assertThat(simulation.imbalance(before)).isLessThan(0.1);

      Member added = simulation.join();
      Simulation.Load change = simulation.runInterval();
      assertThat(Simulation.moved(before, simulation.owners(500_000)) / simulation.shareOf(added))
          .isBetween(0.9, 1.1);
      simulation.leave(added);
      simulation.runInterval();
      assertThat(Simulation.moved(before, simulation.owners(100_000))).isZero();

      // What a poll costs does not grow with the group.
      assertThat(steady.sentBytes() / 5500).isLessThan(150);
      assertThat(change.sentBytes() / 5500).isLessThan(450);
      assertThat(change.commands() / 5500).isLessThan(10);
    }
  }
}
