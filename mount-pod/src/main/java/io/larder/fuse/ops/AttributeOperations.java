package io.larder.fuse.ops;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.FuseSession;
import io.larder.fuse.protocol.AttributeRequests.SetattrIn;
import io.larder.fuse.protocol.AttributeRequests.SetxattrIn;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.InitHandshake;
import io.larder.fuse.protocol.NameRequests.NameIn;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.FileSystem;
import io.larder.vfs.NamespaceOps;
import io.larder.vfs.OpenFile;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.XattrAction;
import java.util.OptionalLong;

/** Answers the requests that change an inode's attributes, plain or extended. */
public final class AttributeOperations {

  private final Environment env;
  private final FileSystem fileSystem;
  private final NamespaceOps namespace;
  private final FileHandles handles;
  private final AttributeWriter attributes;
  private final SharedState state;
  private final Truncations truncations;

  public AttributeOperations(
      Environment env, FileSystem fileSystem, FuseSession session, AttributeWriter attributes) {
    this.env = env;
    this.handles = session.handles();
    this.fileSystem = fileSystem;
    this.namespace = fileSystem.namespace();
    this.attributes = attributes;
    this.state = session.state();
    this.truncations = session.truncations();
  }

  public void set(FuseRequest request, Responder responder) {
    SetattrIn in = SetattrIn.of(request);
    if (in.hasHandle()) {
      handles.requireLocks(in.handle());
      if (in.truncates()) {
        // This reports a write that was lost, in whose place the new length would show zeros.
        handles.get(in.handle(), request.inode()).file().flush();
      }
    }
    AttributeChange change = in.toChange(env.now());
    OptionalLong process = in.hasHandle() ? OptionalLong.of(in.lockOwner()) : OptionalLong.empty();
    if (!in.truncates()) {
      apply(request, change, process, responder);
    } else {
      truncations.answer(request.inode(), () -> apply(request, change, process, responder));
    }
  }

  private void apply(
      FuseRequest request, AttributeChange change, OptionalLong process, Responder responder) {
    long askedNanos = env.nanoTime();
    Attributes changed =
        change.lengthBytes() != null && process.isEmpty() && fileSystem.writesWholeFiles()
            ? truncateObject(request, change)
            : namespace.setAttributes(request.id(), request.inode(), change, process);
    Attributes after = fileSystem.newest(changed, askedNanos);
    attributes.putAttributes(responder.body(), after, env.nanoTime());
    responder.send(request);
  }

  /**
   * Truncates a file that the call has named by its path. The request holds a handle of its own, so
   * that a successor finds the pending upload, and so that it is published whoever closes last.
   */
  private Attributes truncateObject(FuseRequest request, AttributeChange change) {
    OpenFile file = handles.openFor(request);
    try {
      Attributes changed = namespace.setAttributes(request.id(), request.inode(), change);
      if (file.isOnlyWriter()) {
        file.sync();
      }
      return changed;
    } finally {
      handles.release(request.unique());
    }
  }

  public void setXattr(FuseRequest request, Responder responder) {
    boolean extended = (state.header().features() & InitHandshake.SETXATTR_EXT) != 0;
    SetxattrIn in = SetxattrIn.of(request, extended);
    namespace.changeXattr(
        request.id(),
        request.inode(),
        in.name(),
        XattrAction.ofFlags(in.flags()),
        in.value().toArray(JAVA_BYTE),
        in.clearsSetGid());
    responder.sendEmpty(request);
  }

  public void removeXattr(FuseRequest request, Responder responder) {
    namespace.changeXattr(
        request.id(),
        request.inode(),
        NameIn.of(request).name(),
        XattrAction.REMOVE,
        new byte[0],
        false);
    responder.sendEmpty(request);
  }
}
