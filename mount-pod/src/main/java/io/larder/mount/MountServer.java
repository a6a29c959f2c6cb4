package io.larder.mount;

import io.larder.audit.Inspection;
import io.larder.base.Environment;
import io.larder.base.Health;
import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.config.BucketSettings;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.engine.Backend;
import io.larder.engine.Engine;
import io.larder.fuse.Controls;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.FuseServer;
import io.larder.fuse.SharedState;
import io.larder.fuse.StateFile;
import io.larder.fuse.Terms;
import io.larder.handover.Assignment;
import io.larder.handover.KeeperLink;
import io.larder.handover.Report;
import io.larder.os.Posix;
import io.larder.staging.Staging;
import io.larder.warmup.WarmTarget;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The process that answers the kernel: a supervisor's child, or the container of a mount pod. */
public final class MountServer implements KeeperLink.Orders {
  private static final Logger LOG = LoggerFactory.getLogger(MountServer.class);
  private static final Duration POLL = Duration.ofMillis(100);

  private record Prepared(Backend backend, Engine engine, FuseServer server) {}

  private final Environment env;
  private final KeeperLink keeper;
  private final Assignment assignment;
  private final Credentials credentials;
  private final Health health;
  private volatile boolean unmounted;
  private volatile boolean finished;

  private MountServer(Environment env, KeeperLink keeper, Assignment assignment) {
    this.env = env;
    this.keeper = keeper;
    this.assignment = assignment;
    this.health = new Health(env);
    this.credentials = new Credentials(env, assignment.access());
  }

  /** Serves the mount of the keeper at this socket until it is unmounted. Returns the exit code. */
  public static int run(Environment env, Path socket) {
    Posix.detachFromTerminal(); // Ctrl-C is for the supervisor, which unmounts first.
    KeeperLink keeper = KeeperLink.take(env, socket);
    try {
      var server = new MountServer(env, keeper, keeper.assignment());
      server.serve(server.prepare());
      return 0;
    } catch (LarderException e) {
      keeper.enter(Report.Phase.FAILED, e.getMessage());
      return 1;
    }
  }

  /** Does all that comes before the first request. */
  public static void rehearse(Environment env, Path socket) {
    KeeperLink keeper = KeeperLink.take(env, socket);
    Prepared prepared = new MountServer(env, keeper, keeper.assignment()).prepare();
    keeper.enter(Report.Phase.SERVING, "");
    var _ = prepared.engine().metrics().render();
    prepared.engine().close();
  }

  private Prepared prepare() {
    keeper.watch(health::trouble);
    keeper.obey(this);
    Options options = BucketSettings.forMount(assignment.access().isBucket(), assignment.options());
    var file = new StateFile(keeper.handle().state());
    Engine.checkOptions(options);
    Backend backend = Backend.open(env, credentials, options, health, assignment.isLive());
    Terms terms = Terms.of(backend.id(), options);
    awaitTurn(file, terms, backend);

    SharedState state = file.open();
    Engine engine = Engine.start(env, backend, options, file.servers() > 0);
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
    Engine engine = prepared.engine();
    FuseServer server = prepared.server();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> whenTerminated(server, engine)));
    server.start(Servers.lastHasCrashed());
    keeper.enter(Report.Phase.SERVING, engine.readOnlyBecause().orElse(""));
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
  private void awaitTurn(StateFile file, Terms terms, Backend backend) {
    file.check(terms);
    boolean isFree = file.lock(false);
    if (!isFree || !assignment.isLive()) {
      backend.checkStoreIfReachable();
    }
    if (!isFree) {
      keeper.enter(Report.Phase.PREPARED, "");
      var _ = file.lock(true);
      keeper.enter(Report.Phase.STARTING, "");
      file.check(terms);
    }
  }

  /**
   * A signal is no reason to fail a job, so this goes on until it is relieved or unmounted. Only on
   * a host whose supervisor is gone does nobody come; it then stores what it has accepted.
   */
  private void whenTerminated(FuseServer server, Engine engine) {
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

  private Controls controlsOf(Engine engine) {
    return new Controls() {
      @Override
      public WarmTarget warmTarget() {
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
      public Inspection inspect(long inode) {
        return engine.inspect(inode);
      }
    };
  }
}
