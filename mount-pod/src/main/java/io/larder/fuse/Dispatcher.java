package io.larder.fuse;

import io.larder.base.Metrics;
import io.larder.base.Reason;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fs.FileSystem;
import io.larder.os.Errno;
import io.larder.warmup.WarmTarget;
import io.micrometer.core.instrument.Counter;
import org.jspecify.annotations.Nullable;

/** Gives each request to its operation, and counts them. */
final class Dispatcher {
  private interface Operation {
    void answer(Request request, Responder responder);
  }

  private record Route(Operation operation, Counter count) {}

  private final @Nullable Route[] routes = new Route[Opcode.READDIRPLUS + 1];
  private final Metrics metrics;

  Dispatcher(
      FileSystem fileSystem,
      WarmTarget target,
      SharedState state,
      Options options,
      Metrics metrics) {
    this.metrics = metrics;
    var kernel = new KernelCache(state.stamps());
    var attributes = new AttributeWriter(kernel, options);
    var special =
        new SpecialFiles(
            metrics, () -> new ControlSession(fileSystem, target), state.serverNumber());
    var inodes = new InodeOperations(fileSystem, attributes, special);
    var files = new FileOperations(fileSystem, kernel, state.serverNumber(), metrics);
    var directories = new DirectoryOperations(fileSystem, attributes, state.serverNumber());
    boolean acls = fileSystem.source().hasAcls();

    route(Opcode.INIT, "init", (request, responder) -> Init.answer(request, responder, acls));
    route(Opcode.DESTROY, "destroy", (request, responder) -> responder.sendEmpty(request));
    // Nothing is kept for a node, and every wait has its own deadline. These take no answer.
    route(Opcode.FORGET, "forget", (_, _) -> {});
    route(Opcode.BATCH_FORGET, "forget", (_, _) -> {});
    route(Opcode.INTERRUPT, "interrupt", (_, _) -> {});
    route(Opcode.LOOKUP, "lookup", inodes::lookup);
    route(Opcode.GETATTR, "getattr", inodes::getAttributes);
    route(Opcode.READLINK, "readlink", inodes::readLink);
    route(Opcode.STATFS, "statfs", inodes::statFs);
    route(Opcode.OPEN, "open", either(special::open, files::open));
    route(Opcode.READ, "read", either(special::read, files::read));
    route(Opcode.RELEASE, "release", either(special::release, files::release));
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
    if (acls || options.get(Settings.ENABLE_XATTR)) {
      route(Opcode.GETXATTR, "getxattr", inodes::getXattr);
      route(Opcode.LISTXATTR, "listxattr", inodes::listXattrs);
    }
  }

  private void route(int opcode, String name, Operation operation) {
    routes[opcode] =
        new Route(
            operation,
            metrics.counter("fuse.requests", "Requests from the kernel.", "operation", name));
  }

  private static Operation either(Operation special, Operation regular) {
    return (request, responder) ->
        (SpecialFiles.isSpecial(request.inode()) ? special : regular).answer(request, responder);
  }

  /** After ENOSYS the kernel stops asking, and does without or does the work itself. */
  void answer(Request request, Responder responder) {
    int opcode = request.opcode();
    Route route = opcode < routes.length ? routes[opcode] : null;
    if (route == null) {
      responder.sendError(request, Opcode.writes(opcode) ? Errno.EROFS : Errno.ENOSYS);
    } else {
      route.count().increment();
      route.operation().answer(request, responder);
    }
  }

  static int errno(Reason reason) {
    return switch (reason) {
      // The kernel looks the path up again, and so finds a file that was renamed over this one.
      case NO_SUCH_ENTRY -> Errno.ESTALE;
      case NOT_A_DIRECTORY -> Errno.ENOTDIR;
      case NAME_TOO_LONG -> Errno.ENAMETOOLONG;
      case INVALID_INPUT -> Errno.EINVAL;
      case UNSUPPORTED,
          SECRET_MISSING,
          NOT_FORMATTED,
          WRONG_VOLUME,
          METADATA_DENIED,
          METADATA_UNAVAILABLE,
          BUCKET_MISSING,
          STORE_DENIED,
          STORE_UNAVAILABLE,
          OBJECT_MISSING,
          CORRUPT,
          GROUP_UNAVAILABLE,
          NOT_CACHED,
          OVERLOADED,
          SYSTEM,
          INTERRUPTED ->
          Errno.EIO;
    };
  }
}
