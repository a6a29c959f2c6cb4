package io.larder.group;

import io.larder.group.membership.MemberStatus;
import io.larder.simulation.SimulatedProcess;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.random.RandomGenerator;

/**
 * Injects membership changes and faults into a simulated group, as the simulator's seed decides.
 */
final class RandomFaults {
  /** What can happen to a member. */
  enum Event {
    JOIN,
    DRAIN,
    STOP,
    KILL,
    FREEZE,
    DELAY,
    THROTTLE,
    PARTITION,
    LOSE_REGISTRY
  }

  private static final int MIN_MEMBERS = 2;
  private static final int MAX_MEMBERS = 5;
  private static final long MAX_FAULT_MILLIS = 20_000;

  private final SimulatedGroup group;
  private final RandomGenerator random;
  private final String[] options;

  /** The members that no event is currently affecting. */
  private final List<GroupNode> available = new ArrayList<>();

  private final List<CompletableFuture<Boolean>> inProgress = new ArrayList<>();
  private final List<String> history = new ArrayList<>();
  private int joined;

  RandomFaults(SimulatedGroup group, int memberCount, String... options) {
    this.group = group;
    this.random = group.simulator.random();
    this.options = options;
    for (int count = 0; count < memberCount; count++) {
      join("m" + joined++);
    }
    group.refresh();
  }

  private void join(String id) {
    available.add(
        group.launch(new GroupNode.Spec(id, List.of(), true, GroupNode.options(options))));
  }

  /**
   * Starts one of these events, chosen at random. The event ends by itself, and others may start in
   * the meantime.
   */
  void beginOneOf(List<Event> events) {
    Event event = available.size() < MIN_MEMBERS ? Event.JOIN : pick(events);
    if (event == Event.JOIN) {
      if (available.size() < MAX_MEMBERS) {
        record(event, "m" + joined);
        join("m" + joined++);
      }
      return;
    }
    GroupNode member = available.remove(random.nextInt(available.size()));
    record(event, member.id);
    inProgress.add(
        CompletableFuture.supplyAsync(
            () -> {
              run(event, member);
              return true;
            },
            task -> group.simulator.test().start("fault", task)));
  }

  private void run(Event event, GroupNode member) {
    SimulatedProcess process = group.processOf(member);
    SimulatedNetwork.Host host = group.hostOf(member);
    switch (event) {
      case DRAIN -> {
        group.registry.drain(member.id);
        group.await(() -> group.statusOf(member.id).state() == MemberStatus.State.DRAINED);
        member.close();
      }
      case STOP -> replace(member, member::close);
      case KILL -> replace(member, process::kill);
      case FREEZE ->
          injectTemporarily(member, () -> process.setFrozen(true), () -> process.setFrozen(false));
      case DELAY ->
          injectTemporarily(
              member,
              () -> host.delay = Duration.ofMillis(1L << random.nextInt(12)),
              () -> host.delay = Duration.ZERO);
      case THROTTLE ->
          injectTemporarily(
              member, () -> host.bytesPerSecond = 5000L << random.nextInt(8), host::resetRate);
      case PARTITION -> {
        List<SimulatedNetwork.Host> others =
            group.running().stream()
                .filter(node -> !node.equals(member) && random.nextBoolean())
                .map(group::hostOf)
                .toList();
        injectTemporarily(
            member,
            () -> others.forEach(other -> group.network.partition(host, other)),
            () -> others.forEach(other -> group.network.heal(host, other)));
      }
      case LOSE_REGISTRY ->
          injectTemporarily(
              member,
              () -> group.setRegistryReachable(member, false),
              () -> group.setRegistryReachable(member, true));
      case JOIN -> throw new AssertionError("a join happens to no member");
    }
  }

  /**
   * Stops the member. With a probability of one half, it later restarts at another address with an
   * empty cache.
   */
  private void replace(GroupNode member, Runnable end) {
    end.run();
    if (random.nextBoolean()) {
      pause();
      record(Event.JOIN, member.id);
      join(member.id);
    }
  }

  private void injectTemporarily(GroupNode member, Runnable begin, Runnable end) {
    begin.run();
    pause();
    end.run();
    available.add(member);
  }

  private void pause() {
    group.advance(Duration.ofMillis(random.nextLong(MAX_FAULT_MILLIS)));
  }

  private <T> T pick(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }

  private void record(Event event, String id) {
    history.add(group.simulator.elapsed().toMillis() + " ms: " + event + " " + id);
  }

  void awaitEnd() {
    inProgress.forEach(CompletableFuture::join);
  }

  /** Lists the events so far, for failure messages. */
  @Override
  public String toString() {
    return history.toString();
  }
}
