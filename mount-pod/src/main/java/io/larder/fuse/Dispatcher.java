package io.larder.fuse;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.WaitTimes;
import io.larder.config.MemoryBudget;
import io.larder.config.MonitorSettings;
import io.larder.config.Options;
import io.larder.config.PassthroughState;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.fuse.control.ControlSession;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.invalidation.EntryTimeouts;
import io.larder.fuse.ops.AttributeOperations;
import io.larder.fuse.ops.DirectoryOperations;
import io.larder.fuse.ops.FileHandles;
import io.larder.fuse.ops.FileOperations;
import io.larder.fuse.ops.InodeOperations;
import io.larder.fuse.ops.LockOperations;
import io.larder.fuse.ops.NameOperations;
import io.larder.fuse.ops.WatchedOpens;
import io.larder.fuse.ops.WriteOperation;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.InitHandshake;
import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.Errno;
import io.larder.vfs.FileSystem;
import io.larder.vfs.ReadMode;
import io.larder.vfs.watch.UnopenedFiles;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Timer;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** Routes each request to its operation, and counts and times it. */
final class Dispatcher {
  private interface Operation {
    void answer(FuseRequest request, Responder responder);
  }

  /**
   * An operation and its metrics. The timer is created by the first request, as most mounts never
   * see most operations.
   */
  private static final class Route {
    final String name;
    final Operation operation;
    final Counter count;
    volatile @Nullable Timer time;

    Route(String name, Operation operation, Counter count) {
      this.name = name;
      this.operation = operation;
      this.count = count;
    }
  }

  private static final Operation NOTHING = (request, responder) -> responder.sendEmpty(request);
  private static final Operation REFUSED =
      (request, responder) -> responder.sendError(request, Errno.EPERM);

  private final Environment env;
  private final @Nullable Route[] routes = new Route[Opcode.COPY_FILE_RANGE + 1];
  private final Metrics metrics;
  private final SlowRequestLog slow;
  private final boolean writable;
  private final FileOperations files;
  private final @Nullable UnopenedFiles unopened;

  Dispatcher(
      Environment env,
      FileSystem fileSystem,
      ServerControls controls,
      FuseSession session,
      @Nullable EntryTimeouts timeouts,
      Options options,
      MemoryBudget budget,
      Metrics metrics) {
    this.env = env;
    this.metrics = metrics;
    this.slow =
        new SlowRequestLog(env, options.get(MonitorSettings.SLOW_REQUEST), session::describeCaller);
    this.writable = fileSystem.isWritable();

    SharedState state = session.state();
    var attributes = new AttributeWriter(env, session.kernel(), timeouts, options);
    var special =
        new SpecialFiles(
            env,
            metrics,
            () -> new ControlSession(env, fileSystem, options, controls),
            fileSystem.unopened().isEmpty());
    FileHandles handles = session.handles();
    var inodes = new InodeOperations(env, fileSystem, attributes, session, special);
    var locks =
        new LockOperations(
            env, fileSystem, handles, session.waiters(), session.kernel(), session.revalidator());
    this.files = new FileOperations(env, fileSystem, session, attributes, locks, metrics);
    var directories =
        new DirectoryOperations(
            fileSystem, attributes, session.passthrough(), SealedSettings.isSealed(options));
    var init =
        new InitHandshake(
            state,
            session.passthrough(),
            fileSystem.metadata().hasAcls(),
            writable,
            writable && !fileSystem.writesWholeFiles(),
            options.get(Settings.WRITEBACK_CACHE),
            budget.readBytes());
    boolean xattrs = fileSystem.metadata().hasAcls() || options.get(Settings.ENABLE_XATTR);

    route(Opcode.INIT, "init", init::answer);
    route(Opcode.DESTROY, "destroy", NOTHING);
    // The server keeps no state for a node id, so there is nothing to forget. These requests take
    // no reply.
    route(Opcode.FORGET, "forget", (_, _) -> {});
    route(Opcode.BATCH_FORGET, "forget", (_, _) -> {});
    route(Opcode.INTERRUPT, "interrupt", locks::interrupt);
    route(Opcode.LOOKUP, "lookup", inodes::lookup);
    route(Opcode.GETATTR, "getattr", inodes::getAttributes);
    route(Opcode.READLINK, "readlink", inodes::readLink);
    route(Opcode.STATFS, "statfs", inodes::statFs);
    this.unopened = fileSystem.unopened().orElse(null);
    if (unopened == null) {
      route(Opcode.OPEN, "open", either(special::open, files::open));
      route(Opcode.RELEASE, "release", either(special::release, files::release));
    } else if (PassthroughState.of(options) == PassthroughState.ON
        || session.passthrough().isAgreed()) {
      var opens = new WatchedOpens(fileSystem, session.passthrough());
      route(Opcode.OPEN, "open", opens::open);
      route(Opcode.RELEASE, "release", opens::release);
    }
    route(
        Opcode.READ,
        "read",
        either(special::read, (request, responder) -> read(request, responder, ReadMode.ANYWHERE)));
    route(Opcode.IOCTL, "ioctl", special::ioctl);
    route(Opcode.OPENDIR, "opendir", directories::open);
    route(
        Opcode.READDIR,
        "readdir",
        (request, responder) -> directories.read(request, responder, false));
    route(
        Opcode.READDIRPLUS,
        "readdir",
        (request, responder) -> directories.read(request, responder, true));
    route(Opcode.RELEASEDIR, "releasedir", directories::release);
    if (xattrs) {
      route(Opcode.GETXATTR, "getxattr", inodes::getXattr);
      route(Opcode.LISTXATTR, "listxattr", inodes::listXattrs);
    }
    if (writable) {
      routeNames(new NameOperations(env, fileSystem, attributes));
      routeAttributes(new AttributeOperations(env, fileSystem, session, attributes), xattrs);
      routeWrites(new WriteOperation(env, fileSystem, session, options, metrics), locks);
    }
  }

  private void read(FuseRequest request, Responder responder, ReadMode from) {
    if (unopened == null) {
      files.read(request, responder, from);
    } else {
      files.readUnopened(request, responder, unopened, from);
    }
  }

  /**
   * Answers a READ if it needs no download. Returns false otherwise, and also after a failure,
   * which the ordinary attempt will then report.
   */
  boolean answerIfCached(FuseRequest request, Responder responder) {
    Route route = requireNonNull(routes[Opcode.READ]);
    WaitTimes.ofThisThread().clear();
    long start = env.nanoTime();
    try {
      read(request, responder, ReadMode.CACHES);
    } catch (RuntimeException _) {
      return false;
    }
    route.count.increment();
    timerOf(route).record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
    return true;
  }

  private void routeNames(NameOperations names) {
    route(Opcode.MKNOD, "mknod", names::makeNode);
    route(Opcode.MKDIR, "mkdir", names::makeDirectory);
    route(Opcode.SYMLINK, "symlink", names::makeSymlink);
    route(Opcode.LINK, "link", names::link);
    route(Opcode.UNLINK, "unlink", (request, responder) -> names.remove(request, responder, false));
    route(Opcode.RMDIR, "rmdir", (request, responder) -> names.remove(request, responder, true));
    route(Opcode.RENAME, "rename", names::rename);
    route(Opcode.RENAME2, "rename", names::rename);
  }

  private void routeAttributes(AttributeOperations attributes, boolean xattrs) {
    route(Opcode.SETATTR, "setattr", either(REFUSED, attributes::set));
    if (xattrs) {
      route(Opcode.SETXATTR, "setxattr", either(REFUSED, attributes::setXattr));
      route(Opcode.REMOVEXATTR, "removexattr", either(REFUSED, attributes::removeXattr));
    }
  }

  private void routeWrites(WriteOperation write, LockOperations locks) {
    route(Opcode.CREATE, "create", files::create);
    route(Opcode.WRITE, "write", either(REFUSED, write::answer));
    route(Opcode.FLUSH, "flush", either(NOTHING, files::flush));
    route(Opcode.FSYNC, "fsync", either(NOTHING, files::sync));
    route(Opcode.FALLOCATE, "fallocate", either(REFUSED, files::allocate));
    // For a special file the kernel falls back to copying through its page cache.
    route(
        Opcode.COPY_FILE_RANGE,
        "copy_file_range",
        either(
            (request, responder) -> responder.sendError(request, Errno.EOPNOTSUPP), files::copy));
    route(Opcode.GETLK, "getlk", either(REFUSED, locks::test));
    route(
        Opcode.SETLK,
        "setlk",
        either(REFUSED, (request, responder) -> locks.set(request, responder, false)));
    route(
        Opcode.SETLKW,
        "setlk",
        either(REFUSED, (request, responder) -> locks.set(request, responder, true)));
  }

  private void route(int opcode, String name, Operation operation) {
    routes[opcode] = new Route(name, operation, metrics.counter(Metric.FUSE_REQUESTS, name));
  }

  private static Operation either(Operation special, Operation regular) {
    return (request, responder) ->
        (SpecialFiles.isSpecial(request.inode()) ? special : regular).answer(request, responder);
  }

  /** A request with no route gets ENOSYS, after which the kernel stops sending that kind. */
  void answer(FuseRequest request, Responder responder) {
    int opcode = request.opcode();
    Route route = opcode < routes.length ? routes[opcode] : null;
    if (route == null) {
      responder.sendError(request, !writable && Opcode.writes(opcode) ? Errno.EROFS : Errno.ENOSYS);
      return;
    }
    route.count.increment();
    WaitTimes waits = WaitTimes.ofThisThread();
    waits.clear();
    long start = env.nanoTime();
    try {
      route.operation.answer(request, responder);
    } finally {
      long nanos = env.nanoTime() - start;
      timerOf(route).record(nanos, TimeUnit.NANOSECONDS);
      slow.logIfSlow(route.name, request, nanos, waits);
    }
  }

  private Timer timerOf(Route route) {
    Timer timer = route.time;
    if (timer == null) {
      timer = metrics.timer(Metric.FUSE_REQUEST_DURATION, route.name);
      route.time = timer;
    }
    return timer;
  }
}
