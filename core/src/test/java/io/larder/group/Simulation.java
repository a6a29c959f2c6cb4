package io.larder.group;

import io.larder.base.Hashing;
import io.larder.base.Sensitive;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.CachePressure;
import io.larder.config.Units;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MembershipView;
import io.larder.group.membership.Placement;
import io.larder.group.membership.Registry;
import io.larder.testkit.RedisServer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/**
 * Measures the balance of a large group and its load on Redis. It uses the real placement, the real
 * registry and a real Redis, but starts no members or clients: it makes their calls itself, without
 * waiting between them.
 */
final class Simulation {
  private static final int INTERVAL_SECONDS = (int) Registry.HEARTBEAT_INTERVAL.toSeconds();

  /** The work that Redis has done. */
  record Load(double cpuSeconds, long commands, long sentBytes) {
    Load minus(Load other) {
      return new Load(
          cpuSeconds - other.cpuSeconds, commands - other.commands, sentBytes - other.sentBytes);
    }

    String perSecond() {
      return "%.1f%% of a core, %,d commands/s, %s/s sent"
          .formatted(
              100 * cpuSeconds / INTERVAL_SECONDS,
              commands / INTERVAL_SECONDS,
              Units.formatSize(sentBytes / INTERVAL_SECONDS));
    }
  }

  private final TestGroup group;
  private final List<Member> members = new ArrayList<>();
  private final MembershipView[] clients;

  Simulation(TestGroup group, int memberCount, int clientCount) {
    this.group = group;
    IntStream.range(0, memberCount).forEach(_ -> join());
    // Members poll the registry too, so each counts as a client.
    clients = new MembershipView[clientCount + memberCount];
    Arrays.fill(clients, group.registry.update(MembershipView.EMPTY));
  }

  /** Adds a member. The members' weights cycle through three disk sizes. */
  Member join() {
    int number = members.size();
    var member =
        new Member(
            "gpu-cache-" + number + ".ml",
            "10.0." + number / 250 + "." + number % 250,
            7640,
            1000 << (number % 3),
            1,
            "zone-" + number % 3,
            "node-" + number,
            600_000,
            "",
            "%016x".formatted(number));
    members.add(member);
    announce(member, Registry.HeartbeatStatus.NEW);
    return member;
  }

  void leave(Member member) {
    members.remove(member);
    group.registry.leave(member, true);
  }

  private void announce(Member member, Registry.HeartbeatStatus heartbeatStatus) {
    group.registry.announce(
        member,
        new MemberReport(
            1L << 40,
            1L << 39,
            0,
            1L << 44,
            1L << 40,
            1L << 40,
            null,
            null,
            false,
            0,
            MemberReport.ReadStats.NONE,
            CachePressure.NONE),
        new Sensitive("0".repeat(64)),
        heartbeatStatus);
  }

  /**
   * Sends one heartbeat for each member and one poll for each process, and returns the load that
   * this caused. Fails unless all processes then have the same view.
   */
  Load runInterval() {
    // Real time has passed since the last interval. Refresh every heartbeat first, so that no
    // member is marked down.
    members.forEach(member -> announce(member, Registry.HeartbeatStatus.UNSTEADY));
    Load before = load();
    members.forEach(member -> announce(member, Registry.HeartbeatStatus.STEADY));
    MembershipView first = group.registry.update(clients[0]);
    for (int client = 1; client < clients.length; client++) {
      if (!group.registry.update(clients[client]).members().equals(first.members())) {
        throw new AssertionError("client " + client + " knows another group");
      }
    }
    Arrays.fill(clients, first);
    return load().minus(before);
  }

  Load startOneClient() {
    Load before = load();
    group.registry.update(MembershipView.EMPTY);
    return load().minus(before);
  }

  private Load load() {
    Map<String, String> info =
        RedisServer.call(group.url, "INFO")
            .lines()
            .filter(line -> line.contains(":"))
            .map(line -> line.strip().split(":", 2))
            .collect(Collectors.toMap(pair -> pair[0], pair -> pair[1]));
    return new Load(
        Double.parseDouble(info.get("used_cpu_sys"))
            + Double.parseDouble(info.get("used_cpu_user")),
        Long.parseLong(info.get("total_commands_processed")),
        Long.parseLong(info.get("total_net_output_bytes")));
  }

  /** Returns the first owner of each of this many blocks, in the clients' current view. */
  List<Member> owners(int blocks) {
    var placement = new Placement(clients[0].members().values());
    return IntStream.range(0, blocks)
        .parallel()
        .mapToObj(
            number ->
                placement.owners(BlockKey.of("block " + number, 4 << 20).id()).getFirst().member())
        .toList();
  }

  /** Returns the largest relative difference between any member's actual and intended share. */
  double imbalance(List<Member> owners) {
    Map<Member, Long> counts =
        owners.stream().collect(Collectors.groupingBy(member -> member, Collectors.counting()));
    return members.stream()
        .mapToDouble(
            member ->
                Math.abs(
                    (double) counts.getOrDefault(member, 0L) / owners.size() / shareOf(member) - 1))
        .max()
        .orElseThrow();
  }

  double shareOf(Member member) {
    return member.weight() / members.stream().mapToDouble(Member::weight).sum();
  }

  static double moved(List<Member> before, List<Member> after) {
    return (double)
            IntStream.range(0, after.size())
                .filter(i -> !before.get(i).equals(after.get(i)))
                .count()
        / after.size();
  }

  /** Prints the figures of docs/benchmarks.md. */
  public static void main(String[] arguments) {
    try (var redis = new RedisServer();
        var group = new TestGroup(redis.newDatabase())) {
      var simulation = new Simulation(group, 500, 5000);
      simulation.runInterval();
      System.out.println("| Nothing changes | " + simulation.runInterval().perSecond() + " |");
      List<Member> before = simulation.owners(5_000_000);
      System.out.printf(
          "| Furthest from its share | %.1f%% |%n", 100 * simulation.imbalance(before));
      Member added = simulation.join();
      System.out.println("| A member joins | " + simulation.runInterval().perSecond() + " |");
      System.out.printf(
          "| Blocks that move | %.3f%%; its share is %.3f%% |%n",
          100 * moved(before, simulation.owners(5_000_000)), 100 * simulation.shareOf(added));
      Load start = simulation.startOneClient();
      System.out.printf(
          "| A client starts | %.1f ms, %s sent |%n",
          1000 * start.cpuSeconds(), Units.formatSize(start.sentBytes()));
      var placement = new Placement(simulation.clients[0].members().values());
      long begin = System.nanoTime();
      long found =
          LongStream.range(0, 1_000_000)
              .map(i -> placement.owners(new BlockId(Hashing.mix(1, i), 0)).size())
              .sum();
      System.out.printf(
          "| Finding a block's owner | %.1f µs |%n",
          (double) (System.nanoTime() - begin) / (double) found / 1000);
    }
    System.exit(0);
  }
}
