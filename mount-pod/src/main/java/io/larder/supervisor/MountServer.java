package io.larder.supervisor;

import io.larder.backend.Backend;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.retry.OutageTracker;
import io.larder.config.Access;
import io.larder.config.BucketSettings;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.FuseServer;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.recovery.ImmutableMountOptions;
import io.larder.fuse.recovery.SharedState;
import io.larder.fuse.recovery.StateFile;
import io.larder.handover.CheckResult;
import io.larder.handover.FdStoreClient;
import io.larder.handover.MountAssignment;
import io.larder.handover.ServerReport;
import io.larder.handover.claims.ClaimChannel;
import io.larder.os.BackingFiles;
import io.larder.os.CompilerPriority;
import io.larder.os.Posix;
import io.larder.runtime.ClientRuntime;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.warmup.WarmupContext;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The process that replies to the kernel's FUSE requests: a supervisor's child on a host, or the
 * container of a mount pod. It gets the mount's descriptors and options from an FD store.
 *
 * <p>Before it serves, a server locks the shared state file. The kernel releases that lock only
 * when the previous server's last thread has ended, so a frozen predecessor can never resume beside
 * its successor.
 */
public final class MountServer implements FdStoreClient.Listener {
  private static final Logger LOG = LoggerFactory.getLogger(MountServer.class);
  private static final Duration POLL = Duration.ofMillis(100);

  private record Prepared(
      Backend backend, ClientRuntime runtime, FuseServer server, RecoveryState recovery) {}

  private final Environment env;
  private final FdStoreClient fdStore;
  private final MountAssignment assignment;
  private final Credentials credentials;
  private final BackendHealth health;
  private volatile @Nullable Prepared serving;
  private volatile boolean unmounted;
  private volatile boolean finished;

  private MountServer(Environment env, FdStoreClient fdStore, MountAssignment assignment) {
    this.env = env;
    this.fdStore = fdStore;
    this.assignment = assignment;
    this.health = new BackendHealth(env);
    this.credentials = new Credentials(env, assignment.access());
  }

  /**
   * Serves the mount of the FD store at this socket until it is unmounted. Returns the exit code.
   */
  public static int run(Environment env, Path socket) {
    return run(env, socket, FdStoreClient::backingFiles);
  }

  /** The same with another way to register backing files, for the AOT training run. */
  public static int run(
      Environment env, Path socket, Function<FdStoreClient, BackingFiles> backingFiles) {
    // Only the supervisor should get Ctrl-C, because it unmounts first.
    Posix.detachFromTerminal();
    FdStoreClient fdStore = FdStoreClient.connectAsServer(env, socket);
    try {
      var server = new MountServer(env, fdStore, fdStore.assignment());
      server.serve(server.prepare(backingFiles.apply(fdStore)));
      return 0;
    } catch (LarderException e) {
      fdStore.reportPhase(ServerReport.Phase.FAILED, e.getMessage());
      return 1;
    }
  }

  private Prepared prepare(BackingFiles backingFiles) {
    fdStore.describeServer(health, assignment.revision());
    fdStore.startListening(this);
    Options options = BucketSettings.forMount(assignment.access().isBucket(), assignment.options());
    var file = new StateFile(fdStore.descriptors().state());
    ClientRuntime.checkOptions(options);
    Backend backend = openBackend(env, credentials, options, health, assignment.isLive());
    ImmutableMountOptions fixedOptions = ImmutableMountOptions.of(backend.id(), options);
    awaitPredecessorExit(file, fixedOptions, backend);

    SharedState state = file.open();
    ClientRuntime runtime = ClientRuntime.start(env, backend, options, file.servers() > 0);
    FuseServer server;
    try {
      runtime.exportMetrics(assignment.isLive() || file.servers() > 0);
      server =
          new FuseServer(
              env,
              FuseDevice.of(fdStore.descriptors().device(), backingFiles),
              state,
              runtime.mount(state.recoveryState(), file.servers() > 0, assignment.mountPoint()),
              controlsOf(runtime),
              options,
              runtime.budget(),
              runtime.metrics());
    } catch (LarderException e) {
      if (file.servers() == 0) {
        // Only a mount's first server cleans up. A later one leaves the state for the next
        // server.
        runtime.close();
      }
      throw e;
    }
    file.countServer(fixedOptions);
    return new Prepared(backend, runtime, server, state.recoveryState());
  }

  private void serve(Prepared prepared) {
    serving = prepared;
    ClientRuntime runtime = prepared.runtime();
    FuseServer server = prepared.server();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> onTerminationSignal(server, runtime)));
    CompilerPriority.adjust();
    server.start(ServerProcesses.predecessorHasCrashed());
    runtime
        .image()
        .filter(_ -> assignment.options().get(SealedSettings.KERNEL_MOUNT))
        .ifPresent(
            image -> ImageOffers.start(env, image, fdStore, /* waits= */ !assignment.isLive()));
    fdStore.reportPhase(ServerReport.Phase.SERVING, runtime.readOnlyReason().orElse(""));
    LOG.info("serving {}", prepared.backend().describe());
    prepared.backend().prepareStore();
    try {
      server.awaitUnmount();
    } catch (RuntimeException e) {
      LOG.error("cannot continue serving", e);
      Runtime.getRuntime().halt(1);
    }
    unmounted = true;
    try {
      server.leave();
      runtime.finish();
      runtime.close();
    } finally {
      finished = true;
    }
  }

  /**
   * Waits until the previous server has exited. Every check that can fail is made first, while that
   * server is still serving, so that a bad replacement does not interrupt the mount. After a crash
   * the object store is not checked, because programs are waiting.
   */
  private void awaitPredecessorExit(
      StateFile file, ImmutableMountOptions fixedOptions, Backend backend) {
    file.check(fixedOptions);
    boolean isFree = file.lock(false);
    Optional<String> storeOutage =
        !isFree || !assignment.isLive() ? backend.checkStoreIfReachable() : Optional.empty();
    if (!isFree) {
      fdStore.reportPhase(ServerReport.Phase.PREPARED, storeOutage.orElse(""));
      var _ = file.lock(true);
      fdStore.reportPhase(ServerReport.Phase.STARTING, "");
      file.check(fixedOptions);
    }
  }

  /**
   * Handles a termination signal. A signal is no reason to fail a job, so the server keeps serving
   * until it is replaced or the mount is unmounted. The exception is a host whose supervisor has
   * gone, where no replacement will come. There the server stores the writes that it has accepted,
   * and exits.
   */
  private void onTerminationSignal(FuseServer server, ClientRuntime runtime) {
    if (!unmounted) {
      LOG.info("asked to end; serving until another server is ready, or the last user has gone");
      fdStore.requestReplacement();
    }
    while (!finished) {
      if (!unmounted && !assignment.access().tenant() && !fdStore.isConnected()) {
        server.leave();
        runtime.close();
        return;
      }
      // The node may be about to shut down.
      var _ = runtime.expediteUploads();
      env.sleep(POLL);
    }
    Runtime.getRuntime().halt(0);
  }

  @Override
  public void onCredentials(Access access) {
    credentials.replace(access);
  }

  /**
   * Exits without any clean-up. A hand-over deliberately looks like a crash to the next server.
   * There is then only one recovery path, and every test that kills a server also tests upgrades.
   */
  @Override
  public void onDismissed() {
    LOG.info("leaving the mount to another server");
    Runtime.getRuntime().halt(0);
  }

  @Override
  public CheckResult onCheck() {
    Prepared mount = serving;
    if (mount == null) {
      return new CheckResult(CheckResult.Verdict.UNREACHABLE, "its server is still starting");
    }
    try {
      mount.runtime().checkStaleness();
    } catch (LarderException e) {
      return new CheckResult(CheckResult.Verdict.UNREACHABLE, String.valueOf(e.getMessage()));
    }
    return health
        .staleness()
        .map(found -> new CheckResult(CheckResult.Verdict.STALE, found.message()))
        .orElse(
            mount.recovery().isGenerationAssumed()
                ? CheckResult.OF_EARLIER_RELEASE
                : CheckResult.CURRENT);
  }

  private ServerControls controlsOf(ClientRuntime runtime) {
    return new ServerControls() {
      @Override
      public WarmupContext warmupContext() {
        return runtime.warmupContext();
      }

      @Override
      public Staging.Backlog expediteUploads() {
        return runtime.expediteUploads();
      }

      @Override
      public Set<Integer> killedAmong(Set<Integer> callers) {
        return fdStore.killedAmong(callers);
      }

      @Override
      public Set<Integer> fdStoreThreads() {
        return fdStore.fdStoreThreads();
      }

      @Override
      public ClaimChannel claims() {
        return fdStore.claims();
      }

      @Override
      public Process startNotifier() {
        return Launcher.start(
            Launcher.command("notify").redirectOutput(ProcessBuilder.Redirect.INHERIT));
      }

      @Override
      public InodeInfo inspect(long inode) {
        return runtime.inspect(inode);
      }
    };
  }

  /** A live mount waits for Redis's certificate to be mended, as its last server would have. */
  private static Backend openBackend(
      Environment env,
      Credentials credentials,
      Options options,
      BackendHealth health,
      boolean isLive) {
    OutageTracker.Call attempts = health.metadata().begin(Settings.retryPolicy(options));
    while (true) {
      try {
        return Backend.open(env, credentials, options, health, isLive);
      } catch (LarderException e) {
        if (!isLive || e.reason() != Reason.METADATA_UNTRUSTED) {
          throw e;
        }
        attempts.pauseOrThrow(e);
      }
    }
  }
}
