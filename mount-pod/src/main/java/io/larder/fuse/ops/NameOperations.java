package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.NameRequests.LinkIn;
import io.larder.fuse.protocol.NameRequests.MkdirIn;
import io.larder.fuse.protocol.NameRequests.MknodIn;
import io.larder.fuse.protocol.NameRequests.NameIn;
import io.larder.fuse.protocol.NameRequests.RenameIn;
import io.larder.fuse.protocol.NameRequests.SymlinkIn;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.FileSystem;
import io.larder.vfs.NamespaceOps;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;

/** Answers the requests that create, move and remove names. */
public final class NameOperations {
  private final Environment env;
  private final FileSystem fileSystem;
  private final NamespaceOps namespace;
  private final AttributeWriter attributes;

  public NameOperations(Environment env, FileSystem fileSystem, AttributeWriter attributes) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.namespace = fileSystem.namespace();
    this.attributes = attributes;
  }

  public void makeNode(FuseRequest request, Responder responder) {
    MknodIn in = MknodIn.of(request);
    var node =
        new NewNode(
            FileType.ofMode(in.mode()),
            in.mode(),
            in.umask(),
            request.uid(),
            request.gid(),
            in.device(),
            NewNode.NO_TARGET);
    create(request, responder, in.name(), node);
  }

  public void makeDirectory(FuseRequest request, Responder responder) {
    MkdirIn in = MkdirIn.of(request);
    var node =
        new NewNode(
            FileType.DIRECTORY,
            in.mode(),
            in.umask(),
            request.uid(),
            request.gid(),
            0,
            NewNode.NO_TARGET);
    create(request, responder, in.name(), node);
  }

  public void makeSymlink(FuseRequest request, Responder responder) {
    SymlinkIn in = SymlinkIn.of(request);
    var node = new NewNode(FileType.SYMLINK, 0777, 0, request.uid(), request.gid(), 0, in.target());
    create(request, responder, in.name(), node);
  }

  private void create(FuseRequest request, Responder responder, Name name, NewNode node) {
    sendEntry(request, responder, namespace.create(request.id(), request.inode(), name, node));
  }

  public void link(FuseRequest request, Responder responder) {
    long askedNanos = env.nanoTime();
    LinkIn in = LinkIn.of(request);
    Attributes linked = namespace.link(request.id(), in.inode(), request.inode(), in.name());
    sendEntry(request, responder, fileSystem.newest(linked, askedNanos));
  }

  private void sendEntry(FuseRequest request, Responder responder, Attributes node) {
    attributes.putCreated(responder.body(), node);
    responder.send(request);
  }

  public void remove(FuseRequest request, Responder responder, boolean isDirectory) {
    namespace.remove(request.id(), request.inode(), NameIn.of(request).name(), isDirectory);
    responder.sendEmpty(request);
  }

  public void rename(FuseRequest request, Responder responder) {
    RenameIn in = RenameIn.of(request);
    RenameMode mode =
        switch (in.flags()) {
          case 0 -> RenameMode.REPLACE;
          case 1 -> RenameMode.NO_REPLACE;
          case 2 -> RenameMode.EXCHANGE;
          default -> throw LarderException.invalid("a rename cannot leave a whiteout");
        };
    namespace.rename(
        request.id(), request.inode(), in.oldName(), in.newDirectory(), in.newName(), mode);
    responder.sendEmpty(request);
  }
}
