package io.larder.fuse.ops;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.FuseSession;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.InitHandshake;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.FileSystem;
import io.larder.vfs.NamespaceOps;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.XattrAction;
import java.time.Instant;

/** The requests that change an inode's attributes, plain or extended. */
public final class AttributeOperations {
  private static final int MODE = 1;
  private static final int UID = 1 << 1;
  private static final int GID = 1 << 2;
  private static final int SIZE = 1 << 3;
  private static final int ATIME = 1 << 4;
  private static final int MTIME = 1 << 5;
  private static final int HAS_HANDLE = 1 << 6;
  private static final int ATIME_NOW = 1 << 7;
  private static final int MTIME_NOW = 1 << 8;
  private static final int CLEARS_SET_GID = 1;

  private final Environment env;
  private final FileSystem fileSystem;
  private final NamespaceOps editor;
  private final FileHandles handles;
  private final AttributeWriter attributes;
  private final SharedState state;
  private final Truncations truncations;

  public AttributeOperations(
      Environment env, FileSystem fileSystem, FuseSession connection, AttributeWriter attributes) {
    this.env = env;
    this.handles = connection.handles();
    this.fileSystem = fileSystem;
    this.editor = fileSystem.editor();
    this.attributes = attributes;
    this.state = connection.state();
    this.truncations = connection.truncations();
  }

  public void set(FuseRequest request, Responder responder) {
    int valid = request.intAt(0);
    if ((valid & HAS_HANDLE) != 0) {
      handles.requireLocks(request.longAt(8));
      if ((valid & SIZE) != 0) {
        // After a write that was lost, a new length would show zeros in its place.
        handles.get(request.longAt(8), request.inode()).file().flush();
      }
    }
    var change =
        new AttributeChange(
            (valid & MODE) == 0 ? null : request.intAt(68) & 07777,
            (valid & UID) == 0 ? null : request.intAt(76),
            (valid & GID) == 0 ? null : request.intAt(80),
            (valid & ATIME) == 0
                ? null
                : time(env, (valid & ATIME_NOW) != 0, request.longAt(32), request.intAt(56)),
            (valid & MTIME) == 0
                ? null
                : time(env, (valid & MTIME_NOW) != 0, request.longAt(40), request.intAt(60)),
            (valid & SIZE) == 0 ? null : request.longAt(16));
    if (change.lengthBytes() == null) {
      apply(request, change, responder);
    } else {
      truncations.answer(request.inode(), () -> apply(request, change, responder));
    }
  }

  private void apply(FuseRequest request, AttributeChange change, Responder responder) {
    long askedNanos = env.nanoTime();
    Attributes after =
        fileSystem.newest(editor.setAttributes(request.id(), request.inode(), change), askedNanos);
    attributes.putAttributes(responder.body(), after, env.nanoTime());
    responder.send(request);
  }

  private static Instant time(Environment env, boolean isNow, long seconds, int nanos) {
    return isNow ? env.now() : Attributes.time(seconds, nanos);
  }

  public void setXattr(FuseRequest request, Responder responder) {
    boolean extended = (state.header().features() & InitHandshake.SETXATTR_EXT) != 0;
    long nameAt = extended ? 16 : 8;
    Name name = request.nameAt(nameAt);
    byte[] value =
        request.bytesAt(nameAt + name.bytes().length + 1, request.intAt(0)).toArray(JAVA_BYTE);
    editor.changeXattr(
        request.id(),
        request.inode(),
        name,
        XattrAction.ofFlags(request.intAt(4)),
        value,
        extended && (request.intAt(8) & CLEARS_SET_GID) != 0);
    responder.sendEmpty(request);
  }

  public void removeXattr(FuseRequest request, Responder responder) {
    editor.changeXattr(
        request.id(), request.inode(), request.nameAt(0), XattrAction.REMOVE, new byte[0], false);
    responder.sendEmpty(request);
  }
}
