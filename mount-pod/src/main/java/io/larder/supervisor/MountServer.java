package io.larder.supervisor;

import io.larder.backend.Backend;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Access;
import io.larder.config.BucketSettings;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.FuseServer;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.recovery.ImmutableMountOptions;
import io.larder.fuse.recovery.SharedState;
import io.larder.fuse.recovery.StateFile;
import io.larder.handover.FdStoreClient;
import io.larder.handover.MountAssignment;
import io.larder.handover.ServerReport;
import io.larder.os.Posix;
import io.larder.runtime.ClientRuntime;
import io.larder.warmup.WarmupContext;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The process that answers the kernel: a supervisor's child, or the container of a mount pod. */
public final class MountServer implements FdStoreClient.Orders {
  private static final Logger LOG = LoggerFactory.getLogger(MountServer.class);
  private static final Duration POLL = Duration.ofMillis(100);

  private record Prepared(Backend backend, ClientRuntime engine, FuseServer server) {}

  private final Environment env;
  private final FdStoreClient keeper;
  private final MountAssignment assignment;
  private final Credentials credentials;
  private final BackendHealth health;
  private volatile boolean unmounted;
  private volatile boolean finished;

  private MountServer(Environment env, FdStoreClient keeper, MountAssignment assignment) {
    this.env = env;
    this.keeper = keeper;
    this.assignment = assignment;
    this.health = new BackendHealth(env);
    this.credentials = new Credentials(env, assignment.access());
  }

  /** Serves the mount of the keeper at this socket until it is unmounted. Returns the exit code. */
  public static int run(Environment env, Path socket) {
    Posix.detachFromTerminal(); // Ctrl-C is for the supervisor, which unmounts first.
    FdStoreClient keeper = FdStoreClient.take(env, socket);
    try {
      var server = new MountServer(env, keeper, keeper.assignment());
      server.serve(server.prepare());
      return 0;
    } catch (LarderException e) {
      keeper.enter(ServerReport.Phase.FAILED, e.getMessage());
      return 1;
    }
  }

  /** Does all that comes before the first request. */
  public static void rehearse(Environment env, Path socket) {
    FdStoreClient keeper = FdStoreClient.take(env, socket);
    Prepared prepared = new MountServer(env, keeper, keeper.assignment()).prepare();
    keeper.enter(ServerReport.Phase.SERVING, "");
    var _ = prepared.engine().metrics().render();
    prepared.engine().close();
  }

  private Prepared prepare() {
    keeper.watch(health::trouble);
    keeper.obey(this);
    Options options = BucketSettings.forMount(assignment.access().isBucket(), assignment.options());
    var file = new StateFile(keeper.handle().state());
    ClientRuntime.checkOptions(options);
    Backend backend = Backend.open(env, credentials, options, health, assignment.isLive());
    ImmutableMountOptions terms = ImmutableMountOptions.of(backend.id(), options);
    awaitTurn(file, terms, backend);

    SharedState state = file.open();
    ClientRuntime engine = ClientRuntime.start(env, backend, options, file.servers() > 0);
    FuseServer server;
    try {
      engine.export(assignment.isLive() || file.servers() > 0);
      server =
          new FuseServer(
              env,
              FuseDevice.of(keeper.handle().device()),
              state,
              engine.mount(state.journal(), file.servers() > 0, assignment.mountPoint()),
              controlsOf(engine),
              options,
              engine.budget(),
              engine.metrics());
    } catch (LarderException e) {
      if (file.servers() == 0) {
        engine.close(); // A later one leaves all as it is, for the next.
      }
      throw e;
    }
    file.countServer(terms);
    return new Prepared(backend, engine, server);
  }

  private void serve(Prepared prepared) {
    ClientRuntime engine = prepared.engine();
    FuseServer server = prepared.server();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> whenTerminated(server, engine)));
    server.start(ServerProcesses.lastHasCrashed());
    keeper.enter(ServerReport.Phase.SERVING, engine.readOnlyBecause().orElse(""));
    LOG.info("serving {}", prepared.backend().describe());
    prepared.backend().prepareStore();
    try {
      server.awaitUnmount();
    } catch (RuntimeException e) {
      LOG.error("cannot go on serving", e);
      Runtime.getRuntime().halt(1);
    }
    unmounted = true;
    try {
      server.leave();
      engine.finish();
      engine.close();
    } finally {
      finished = true;
    }
  }

  /**
   * All that can be refused is refused while the server before this one still serves. After a crash
   * there is no time for the store.
   */
  private void awaitTurn(StateFile file, ImmutableMountOptions terms, Backend backend) {
    file.check(terms);
    boolean isFree = file.lock(false);
    if (!isFree || !assignment.isLive()) {
      backend.checkStoreIfReachable();
    }
    if (!isFree) {
      keeper.enter(ServerReport.Phase.PREPARED, "");
      var _ = file.lock(true);
      keeper.enter(ServerReport.Phase.STARTING, "");
      file.check(terms);
    }
  }

  /**
   * A signal is no reason to fail a job, so this goes on until it is relieved or unmounted. Only on
   * a host whose supervisor is gone does nobody come; it then stores what it has accepted.
   */
  private void whenTerminated(FuseServer server, ClientRuntime engine) {
    if (!unmounted) {
      LOG.info("asked to end; serving until another server is ready, or the last user has gone");
      keeper.askForRelief();
    }
    while (!finished) {
      if (!unmounted && !assignment.access().tenant() && !keeper.hasKeeper()) {
        server.leave();
        engine.close();
        return;
      }
      var _ = engine.hurryUploads(); // The node may be about to go.
      env.sleep(POLL);
    }
    Runtime.getRuntime().halt(0);
  }

  @Override
  public void renew(Access access) {
    credentials.replace(access);
  }

  /** A hand-over is a crash, so that there is one way to go on, and it is the tested one. */
  @Override
  public void leave() {
    LOG.info("leaving the mount to another server");
    Runtime.getRuntime().halt(0);
  }

  private ServerControls controlsOf(ClientRuntime engine) {
    return new ServerControls() {
      @Override
      public WarmupContext warmTarget() {
        return engine.warmTarget();
      }

      @Override
      public Staging.Backlog hurryUploads() {
        return engine.hurryUploads();
      }

      @Override
      public Set<Integer> killedAmong(Set<Integer> callers) {
        return keeper.killedAmong(callers);
      }

      @Override
      public Process startNotifier() {
        return Launcher.start(
            Launcher.command("notify")
                .redirectOutput(ProcessBuilder.Redirect.INHERIT)
                .redirectError(ProcessBuilder.Redirect.INHERIT));
      }

      @Override
      public InodeInfo inspect(long inode) {
        return engine.inspect(inode);
      }
    };
  }
}
