package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Threads;
import io.larder.cache.BlockKey;
import io.larder.cache.CountingOrigin;
import io.larder.group.membership.InMemoryRegistry;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;

/**
 * Members and clients in a {@link Simulator}, with the product's default settings. The network, the
 * registry and the object store are in memory.
 */
final class SimulatedGroup implements AutoCloseable {
  static final Duration STORE_LATENCY = Duration.ofMillis(30);

  private static final Duration REGISTRY_LATENCY = Duration.ofMillis(1);
  private static final Duration POLL_INTERVAL = Duration.ofMillis(100);
  private static final Duration WAIT_TIMEOUT = Duration.ofMinutes(2);

  private record NodeRuntime(SimulatedProcess process, SimulatedNetwork.Host host) {}

  final Simulator simulator;
  final SimulatedNetwork network;
  final InMemoryRegistry.Server server;

  /** The test's own access to the registry, which never fails. */
  final Registry registry;

  final CountingOrigin store = new CountingOrigin();

  private final Map<GroupNode, NodeRuntime> nodes = new LinkedHashMap<>();
  private final Set<SimulatedProcess> withoutRegistry = new HashSet<>();

  SimulatedGroup(Simulator simulator) {
    this.simulator = simulator;
    network = new SimulatedNetwork(simulator);
    server = new InMemoryRegistry.Server(simulator.test()::now, TestGroup.VOLUME);
    registry = new InMemoryRegistry(server, TestGroup.VOLUME, "gpu", () -> {});
    store.beforeEach = () -> simulator.advance(STORE_LATENCY);
  }

  /** Starts a member that caches in memory. */
  GroupNode member(String id, String... options) {
    return start(id, List.of(), true, options);
  }

  GroupNode memberWithDisk(String id, String... options) {
    return start(id, List.of(Machine.scratch("member")), true, options);
  }

  /** Starts a client that has no cache of its own. */
  GroupNode client(String... options) {
    return start("", List.of(), false, options);
  }

  /** Starts a process, and returns once all the others know of it. */
  GroupNode start(String id, List<Path> disks, boolean isDedicated, String... options) {
    GroupNode node = launch(new GroupNode.Spec(id, disks, isDedicated, GroupNode.options(options)));
    if (!id.isEmpty()) {
      refresh();
    }
    return node;
  }

  /** Starts a process. The others learn of it when they next poll the registry. */
  GroupNode launch(GroupNode.Spec spec) {
    SimulatedProcess process =
        simulator.process((spec.id().isEmpty() ? "client" : spec.id()) + "#" + nodes.size());
    SimulatedNetwork.Host host = network.addHost(process);
    var nodeRegistry =
        new InMemoryRegistry(server, TestGroup.VOLUME, "gpu", () -> simulateRegistryCall(process));
    var node =
        new GroupNode(
            process, spec, new GroupNode.Dependencies(host, host.address, nodeRegistry, store));
    nodes.put(node, new NodeRuntime(process, host));
    return node;
  }

  private void simulateRegistryCall(SimulatedProcess from) {
    from.sleep(REGISTRY_LATENCY);
    if (withoutRegistry.contains(from)) {
      throw new LarderException(Reason.METADATA_UNAVAILABLE, "cannot reach the registry");
    }
  }

  void setRegistryReachable(GroupNode node, boolean isReachable) {
    if (isReachable) {
      withoutRegistry.remove(processOf(node));
    } else {
      withoutRegistry.add(processOf(node));
    }
  }

  /** Registers a member that accepts connections but never responds. */
  void addUnresponsiveMember(String id) {
    SimulatedNetwork.Host host = network.addHost(simulator.process(id));
    try {
      int port = host.listen(new InetSocketAddress(0), 1).port();
      var member =
          new Member(id, host.address.getHostAddress(), port, 1, 1, "", "", 600_000, "", "0a");
      registry.announce(
          member, MemberReport.NONE, new Sensitive("secret"), Registry.HeartbeatStatus.NEW);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  SimulatedProcess processOf(GroupNode node) {
    return nodes.get(node).process();
  }

  SimulatedNetwork.Host hostOf(GroupNode node) {
    return nodes.get(node).host();
  }

  List<GroupNode> running() {
    return nodes.keySet().stream()
        .filter(node -> !node.isClosed() && !processOf(node).isDead())
        .toList();
  }

  /** Makes every process poll the registry now. */
  void refresh() {
    running().forEach(node -> node.client.tracker().refresh(registry));
  }

  MemberStatus statusOf(String id) {
    return registry.members().stream()
        .filter(member -> member.id().equals(id))
        .findFirst()
        .orElseThrow();
  }

  void advance(Duration time) {
    simulator.advance(time);
  }

  /** Lets time pass until the condition holds. */
  void await(BooleanSupplier condition) {
    eventually(() -> assertThat(condition.getAsBoolean()).as("the awaited condition").isTrue());
  }

  /** Lets time pass until the assertions hold. */
  void eventually(Runnable assertions) {
    Duration deadline = simulator.elapsed().plus(WAIT_TIMEOUT);
    while (true) {
      try {
        assertions.run();
        return;
      } catch (AssertionError e) {
        if (simulator.elapsed().compareTo(deadline) > 0) {
          throw e;
        }
      }
      advance(POLL_INTERVAL);
    }
  }

  /** Runs the task on a new thread of the node. A failure ends the simulation. */
  CompletableFuture<Boolean> runInBackground(GroupNode node, Runnable task) {
    var done = new CompletableFuture<Boolean>();
    node.env.start(
        "task",
        () -> {
          task.run();
          done.complete(true);
        });
    return done;
  }

  /** Runs the task on all the nodes at once, and waits for them. */
  void runConcurrently(List<GroupNode> all, Consumer<GroupNode> task) {
    all.stream()
        .map(node -> runInBackground(node, () -> task.accept(node)))
        .toList()
        .forEach(Threads::join);
  }

  /** Evicts a block from the client's own cache, reads it, and returns how long the read took. */
  Duration timeRead(GroupNode client, BlockKey key) {
    client.cache.warmupTarget().evict(key);
    Duration start = simulator.elapsed();
    assertReads(client.cache, key);
    return simulator.elapsed().minus(start);
  }

  @Override
  public void close() {
    nodes.values().forEach(runtime -> runtime.process().setFrozen(false));
    running().forEach(GroupNode::close);
  }
}
