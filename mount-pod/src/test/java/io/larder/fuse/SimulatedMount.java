package io.larder.fuse;

import io.larder.backend.BackendRuntime;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.SimulatedBucketRuntime;
import io.larder.backend.memory.MemoryClient;
import io.larder.backend.memory.MemoryMetadataReader;
import io.larder.backend.memory.MemoryVolume;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.DiskCache;
import io.larder.cache.Origin;
import io.larder.cache.Peers;
import io.larder.config.BucketSettings;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.recovery.ImmutableMountOptions;
import io.larder.fuse.recovery.SharedState;
import io.larder.fuse.recovery.StateFile;
import io.larder.os.Posix;
import io.larder.os.buffer.BufferPool;
import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import java.lang.reflect.Proxy;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.LongSupplier;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A mount in a simulation: the real server, file system, cache and shared memory, between a fake
 * kernel and a volume or a bucket in memory. As an FD store would, it starts a successor whenever
 * the server dies.
 *
 * <p>A <em>crash point</em> is a place where the server may be killed: before each store in shared
 * memory, before each message to the kernel, after each request from it, and before and after each
 * call to the volume or the bucket.
 */
public final class SimulatedMount implements AutoCloseable {
  static final int BLOCK_BYTES = 16 << 10;
  private static final Logger LOG = LoggerFactory.getLogger(SimulatedMount.class);
  private static final int BUFFER_BYTES = 1 << 20;
  private static final int CACHE_BYTES = 8 << 20;
  private static final Duration MAX_RESTART = Duration.ofMillis(200);
  private static final List<String> OPTIONS =
      List.of("free-space-ratio=0", "max-uploads=4", "memory-limit=1G", "outage-timeout=20s");

  /** The threads that are being killed. */
  final Set<Integer> killed = new HashSet<>();

  /** The threads that the FD store has named as its own. */
  final Set<Integer> fdStoreThreads = new HashSet<>();

  final FakeNodePlugin plugin = new FakeNodePlugin();

  /** Those of the current server. */
  Metrics metrics;

  /** Warm-ups and {@code .control} are not simulated. */
  private final ServerControls controls =
      (ServerControls)
          Proxy.newProxyInstance(
              ServerControls.class.getClassLoader(),
              new Class<?>[] {ServerControls.class},
              (_, method, _) ->
                  switch (method.getName()) {
                    case "killedAmong" -> Set.copyOf(killed);
                    case "fdStoreThreads" -> Set.copyOf(fdStoreThreads);
                    case "claims" -> plugin.channelFor(this.server);
                    default -> throw new AssertionError(method.getName() + " is not simulated");
                  });

  public final FakeKernel kernel;
  public final FaultyNetwork.Faults faults = new FaultyNetwork.Faults();

  /** The number of servers that were killed. */
  public int crashes;

  private final Simulator simulator;
  private final Mounter mounter;
  private final FaultyDisk disk;
  private final Options options;
  private final long session;
  private final int stateFd = Posix.createMemoryFile("larder-simulated");
  private SimulatedProcess server;
  private LongSupplier lifetimes = () -> Long.MAX_VALUE;
  private long pointsLeft = Long.MAX_VALUE;
  private boolean closed;
  private boolean hasCrashed;

  /** Builds the file system of each of a mount's servers. */
  private interface Mounter {
    FileSystem mount(SimulatedMount mount, SimulatedProcess env, RecoveryState recovery);
  }

  /** With no {@code disk} the cache is in memory. */
  SimulatedMount(Simulator simulator, MemoryVolume volume, FaultyDisk disk, String... flags) {
    this(
        simulator,
        (mount, env, recovery) -> mount.mountVolume(volume, env, recovery),
        volume.newId(),
        disk,
        optionsOf("enable-xattr", flags));
  }

  /** With no {@code disk} the cache and the scratch files are in memory. */
  SimulatedMount(Simulator simulator, FaultyBucket bucket, FaultyDisk disk, String... flags) {
    this(
        simulator,
        (mount, env, recovery) -> mount.mountBucket(bucket, env, recovery),
        bucket.newClientId(),
        disk,
        BucketSettings.forMount(true, optionsOf("writable", flags)));
  }

  private SimulatedMount(
      Simulator simulator, Mounter mounter, long session, FaultyDisk disk, Options options) {
    this.simulator = simulator;
    this.mounter = mounter;
    this.disk = disk;
    this.options = options;
    this.session = session;
    this.kernel = new FakeKernel(simulator.test());
    startServer(Duration.ZERO);
    kernel.init();
  }

  private static Options optionsOf(String ofBackend, String... flags) {
    return Options.parse(
            Settings.MOUNT, Stream.concat(OPTIONS.stream(), Stream.of(ofBackend)).toList())
        .overriddenBy(Options.parse(Settings.MOUNT, List.of(flags)));
  }

  /** Kills this server and each later one after as many crash points as the supplier says. */
  void crashAfter(LongSupplier points) {
    lifetimes = points;
    pointsLeft = points.getAsLong();
  }

  void crashOnceAfter(long points) {
    neverCrash();
    pointsLeft = points;
  }

  /** Ends the server now. {@code isOwnFault} is what its successor is told. */
  public void endServer(boolean isOwnFault) {
    hasCrashed = isOwnFault;
    crashes++;
    server.kill();
  }

  void neverCrash() {
    crashAfter(() -> Long.MAX_VALUE);
  }

  @SuppressWarnings("ThreadPriorityCheck") // The simulator is the scheduler.
  private void crashPoint() {
    if (pointsLeft-- <= 0) {
      crashes++;
      LOG.info("{} {}: the server is killed", simulator.elapsed(), this);
      server.kill();
    } else if (simulator.random().nextInt(4) == 0) {
      Thread.yield();
    }
  }

  private void startServer(Duration delay) {
    SimulatedProcess process = simulator.process("server " + session + "." + crashes);
    server = process;
    pointsLeft = lifetimes.getAsLong();
    process.freeMemoryAtDeath();
    process.atDeath(
        () -> {
          if (disk != null) {
            disk.userDied();
          }
          if (!closed) {
            startServer(Duration.ofNanos(simulator.random().nextLong(MAX_RESTART.toNanos())));
          }
        });
    process.start(
        "main",
        () -> {
          process.sleep(delay);
          serve(process);
        });
  }

  /** The steps of {@code MountServer} and {@code ClientRuntime}. */
  private void serve(SimulatedProcess env) {
    metrics = new Metrics();
    var file = new StateFile(stateFd, this::crashPoint);
    SharedState state = file.open();
    FileSystem fileSystem = mounter.mount(this, env, state.recoveryState());
    FuseDevice device = kernel.connection.openFor(env, this::crashPoint);
    var fuse =
        new FuseServer(
            env, device, state, fileSystem, controls, options, MemoryBudget.of(options), metrics);
    file.countServer(ImmutableMountOptions.of("memory", options));
    fuse.start(hasCrashed);
    fuse.awaitUnmount();
  }

  private FileSystem mountVolume(
      MemoryVolume volume, SimulatedProcess env, RecoveryState recovery) {
    var network =
        new FaultyNetwork(simulator, env, faults, Settings.retryPolicy(options), this::crashPoint);
    var source = new MemoryMetadataReader(env, volume, network);
    return factoryOf(env, recovery, openCache(env, source, BLOCK_BYTES))
        .create(
            source,
            options.get(Settings.READ_ONLY)
                ? null
                : new MemoryClient(env, volume, network, session).writableBackend());
  }

  private FileSystem mountBucket(
      FaultyBucket bucket, SimulatedProcess env, RecoveryState recovery) {
    var runtime =
        new SimulatedBucketRuntime(
            env, bucket.connect(env, faults, this::crashPoint), options, metrics);
    BlockCache cache = openCache(env, runtime.origin(), ObjectVersion.BLOCK_BYTES);
    return runtime.mount(recovery, cache, directories(), factoryOf(env, recovery, cache));
  }

  private BackendRuntime.FileSystemFactory factoryOf(
      SimulatedProcess env, RecoveryState recovery, BlockCache cache) {
    return (metadata, writable) ->
        new FileSystem(
            env, metadata, writable, recovery, cache, options, 4L * BLOCK_BYTES, metrics);
  }

  private List<Path> directories() {
    return disk == null ? List.of() : List.of(disk.directory);
  }

  private BlockCache openCache(SimulatedProcess env, Origin origin, int blockBytes) {
    return new BlockCache(
        env,
        new BufferPool(env, BUFFER_BYTES),
        new DiskCache(env, directories(), CACHE_BYTES, 1000, options, env::now, metrics),
        Peers.NONE,
        origin,
        blockBytes,
        options,
        metrics);
  }

  @Override
  public String toString() {
    return "mount " + session;
  }

  @Override
  public void close() {
    closed = true;
    server.kill();
    Posix.close(stateFd);
  }
}
