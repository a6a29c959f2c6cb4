package io.larder.fuse.ops;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.FuseSession;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.protocol.AttributeRequests.GetattrIn;
import io.larder.fuse.protocol.AttributeRequests.GetxattrIn;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.NameRequests.NameIn;
import io.larder.fuse.protocol.Replies;
import io.larder.fuse.protocol.Responder;
import io.larder.os.Errno;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.FreshDirectories;
import io.larder.vfs.spi.MetadataReader;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Optional;

/** Answers the requests that read metadata and need no handle. */
public final class InodeOperations {

  private static final int MAX_XATTR_BYTES = 64 << 10;

  private final Environment env;
  private final FileSystem fileSystem;
  private final MetadataReader metadata;
  private final AttributeWriter attributes;
  private final FileHandles handles;
  private final SpecialFiles special;
  private final StaleRetries retries;
  private final Passthrough passthrough;

  public InodeOperations(
      Environment env,
      FileSystem fileSystem,
      AttributeWriter attributes,
      FuseSession session,
      SpecialFiles special) {
    this.env = env;
    this.handles = session.handles();
    this.retries = session.retries();
    this.passthrough = session.passthrough();
    this.fileSystem = fileSystem;
    this.metadata = fileSystem.metadata();
    this.attributes = attributes;
    this.special = special;
  }

  /** A user's own file hides a special one of the same name. */
  public void lookup(FuseRequest request, Responder responder) {
    Name name = NameIn.of(request).name();
    long askedNanos = env.nanoTime();
    boolean isRetry = retries.isRetrying(request.pid());
    boolean isAtTop = request.inode() == fileSystem.root();
    Optional<Attributes> found =
        isAtTop && SpecialFiles.isReserved(name)
            ? Optional.empty()
            : fileSystem.lookup(request.inode(), name);
    if (found.isEmpty() && isAtTop) {
      found = special.lookup(name);
    }
    ByteBuffer out = responder.body();
    Attributes entry = found.orElse(null);
    if (entry == null) {
      attributes.putAbsent(out);
    } else if (isRetry && isOpenedByName(entry)) {
      retries.found(entry.inode());
      attributes.putFoundOnce(out, passthrough.found(entry));
    } else {
      attributes.putFound(out, request.inode(), name, passthrough.found(entry), askedNanos);
    }
    responder.send(request);
  }

  private boolean isOpenedByName(Attributes entry) {
    return entry.type() == FileType.FILE
        && fileSystem.unopened().isEmpty()
        && !fileSystem.isInTrash(entry);
  }

  public void getAttributes(FuseRequest request, Responder responder) {
    GetattrIn in = GetattrIn.of(request);
    if (in.hasHandle()) {
      // This is the only request that a read from the page cache causes.
      handles.requireLocks(in.handle());
    }
    long inode = request.inode();
    long askedNanos = env.nanoTime();
    FreshDirectories.Fresh fresh =
        fileSystem.takeFresh(inode, attributes.attributeTimeout()).orElse(null);
    if (fresh != null) {
      attributes.putAged(responder.body(), fresh.attributes(), fresh.age());
    } else if (SpecialFiles.isSpecial(inode)) {
      attributes.putAttributes(responder.body(), special.attributes(inode), askedNanos);
    } else {
      Attributes now = attributes.fetch(inode, () -> fileSystem.attributes(inode));
      Optional<Attributes> asOpened =
          request.isAlias() ? Optional.empty() : passthrough.asOpened(now);
      if (asOpened.isPresent()) {
        // They are wrong for whoever opens the file after its last close, so they expire at once.
        attributes.putAged(responder.body(), asOpened.get(), attributes.attributeTimeout());
      } else {
        attributes.putAttributes(responder.body(), request.asNode(now), askedNanos);
      }
    }
    responder.send(request);
  }

  public void readLink(FuseRequest request, Responder responder) {
    responder.body().put(metadata.linkTarget(request.inode()));
    responder.send(request);
  }

  public void statFs(FuseRequest request, Responder responder) {
    Usage usage =
        metadata.usage(
            SpecialFiles.isSpecial(request.inode()) ? fileSystem.root() : request.inode());
    Replies.putStatFs(responder.body(), usage);
    responder.send(request);
  }

  public void getXattr(FuseRequest request, Responder responder) {
    Optional<byte[]> value =
        SpecialFiles.isSpecial(request.inode())
            ? Optional.empty()
            : fileSystem.xattr(request.inode(), GetxattrIn.of(request).name());
    value.ifPresentOrElse(
        bytes -> sendSized(request, responder, bytes),
        () -> responder.sendError(request, Errno.ENODATA));
  }

  public void listXattrs(FuseRequest request, Responder responder) {
    sendSized(
        request,
        responder,
        Name.nulTerminated(
            SpecialFiles.isSpecial(request.inode())
                ? List.of()
                : fileSystem.xattrNames(request.inode())));
  }

  /** A caller that gives no buffer is asking for the length. */
  private static void sendSized(FuseRequest request, Responder responder, byte[] value) {
    int bufferBytes = GetxattrIn.of(request).bufferBytes();
    if (bufferBytes == 0) {
      Replies.putSize(responder.body(), value.length);
    } else if (value.length <= Math.min(bufferBytes, MAX_XATTR_BYTES)) {
      responder.body().put(value);
    } else {
      responder.sendError(request, Errno.ERANGE);
      return;
    }
    responder.send(request);
  }
}
