package io.larder.fuse;

import io.larder.base.Environment;
import io.larder.fs.FileSystem;
import io.larder.fs.FreshDirectories;
import io.larder.fs.Source;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import io.larder.inode.Usage;
import io.larder.os.Errno;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Optional;

/** The requests that read, and need no handle. */
final class InodeOperations {
  private static final int STATFS_BLOCK_BYTES = 4096;
  private static final int HAS_HANDLE = 1;
  private static final int MAX_XATTR_BYTES = 64 << 10;

  private final Environment env;
  private final FileSystem fileSystem;
  private final Source source;
  private final AttributeWriter attributes;
  private final FileHandles handles;
  private final SpecialFiles special;
  private final Retries retries;

  InodeOperations(
      Environment env,
      FileSystem fileSystem,
      AttributeWriter attributes,
      Connection connection,
      SpecialFiles special) {
    this.env = env;
    this.handles = connection.handles();
    this.retries = connection.retries();
    this.fileSystem = fileSystem;
    this.source = fileSystem.source();
    this.attributes = attributes;
    this.special = special;
  }

  /** A user's own file hides a special one of the same name. */
  void lookup(Request request, Responder responder) {
    Name name = request.nameAt(0);
    long askedNanos = env.nanoTime();
    boolean isRetry = retries.isRetrying(request.pid());
    Optional<Attributes> found = fileSystem.lookup(request.inode(), name);
    if (found.isEmpty() && request.inode() == fileSystem.root()) {
      found = special.lookup(name);
    }
    ByteBuffer out = responder.body();
    Attributes entry = found.orElse(null);
    if (entry == null) {
      attributes.putAbsent(out);
    } else if (isRetry && isOpenedByName(entry)) {
      retries.found(entry.inode());
      attributes.putFoundOnce(out, entry);
    } else {
      attributes.putFound(out, request.inode(), name, entry, askedNanos);
    }
    responder.send(request);
  }

  private boolean isOpenedByName(Attributes entry) {
    return entry.type() == FileType.FILE
        && fileSystem.unopened().isEmpty()
        && !fileSystem.isInTrash(entry);
  }

  void getAttributes(Request request, Responder responder) {
    if ((request.intAt(0) & HAS_HANDLE) != 0) {
      handles.requireLocks(request.longAt(8)); // All that we see of a read from the page cache.
    }
    long inode = request.inode();
    long askedNanos = env.nanoTime();
    FreshDirectories.Fresh fresh =
        fileSystem.takeFresh(inode, attributes.attributesFor()).orElse(null);
    if (fresh != null) {
      attributes.putAged(responder.body(), fresh.attributes(), fresh.age());
    } else {
      attributes.putAttributes(
          responder.body(),
          SpecialFiles.isSpecial(inode)
              ? special.attributes(inode)
              : attributes.fetch(inode, () -> fileSystem.attributes(inode)),
          askedNanos);
    }
    responder.send(request);
  }

  void readLink(Request request, Responder responder) {
    responder.body().put(source.linkTarget(request.inode()));
    responder.send(request);
  }

  void statFs(Request request, Responder responder) {
    Usage usage =
        source.usage(SpecialFiles.isSpecial(request.inode()) ? fileSystem.root() : request.inode());
    long free = (usage.totalBytes() - usage.usedBytes()) / STATFS_BLOCK_BYTES;
    responder
        .body()
        .putLong(usage.totalBytes() / STATFS_BLOCK_BYTES)
        .putLong(free)
        .putLong(free)
        .putLong(usage.totalInodes())
        .putLong(usage.totalInodes() - usage.usedInodes())
        .putInt(STATFS_BLOCK_BYTES)
        .putInt(Name.MAX_BYTES)
        .putInt(STATFS_BLOCK_BYTES)
        .put(new byte[28]);
    responder.send(request);
  }

  void getXattr(Request request, Responder responder) {
    Optional<byte[]> value =
        SpecialFiles.isSpecial(request.inode())
            ? Optional.empty()
            : fileSystem.xattr(request.inode(), request.nameAt(8));
    value.ifPresentOrElse(
        bytes -> sendSized(request, responder, bytes),
        () -> responder.sendError(request, Errno.ENODATA));
  }

  void listXattrs(Request request, Responder responder) {
    sendSized(
        request,
        responder,
        Name.terminated(
            SpecialFiles.isSpecial(request.inode())
                ? List.of()
                : fileSystem.xattrNames(request.inode())));
  }

  /** A caller with no room asks only for the length. */
  private static void sendSized(Request request, Responder responder, byte[] value) {
    int room = request.intAt(0);
    if (room == 0) {
      responder.body().putInt(value.length).putInt(0);
    } else if (value.length <= Math.min(room, MAX_XATTR_BYTES)) {
      responder.body().put(value);
    } else {
      responder.sendError(request, Errno.ERANGE);
      return;
    }
    responder.send(request);
  }
}
