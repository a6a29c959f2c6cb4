package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.FileSystem;
import io.larder.vfs.NamespaceOps;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;

/** The requests that make, move and remove names. */
public final class NameOperations {
  private final Environment env;
  private final FileSystem fileSystem;
  private final NamespaceOps editor;
  private final AttributeWriter attributes;

  public NameOperations(Environment env, FileSystem fileSystem, AttributeWriter attributes) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.editor = fileSystem.editor();
    this.attributes = attributes;
  }

  public void makeNode(FuseRequest request, Responder responder) {
    int mode = request.intAt(0);
    create(
        request,
        responder,
        request.nameAt(16),
        new NewNode(
            FileType.ofMode(mode),
            mode,
            request.intAt(8),
            request.uid(),
            request.gid(),
            request.intAt(4),
            NewNode.NO_TARGET));
  }

  public void makeDirectory(FuseRequest request, Responder responder) {
    create(
        request,
        responder,
        request.nameAt(8),
        new NewNode(
            FileType.DIRECTORY,
            request.intAt(0),
            request.intAt(4),
            request.uid(),
            request.gid(),
            0,
            NewNode.NO_TARGET));
  }

  public void makeSymlink(FuseRequest request, Responder responder) {
    Name name = request.nameAt(0);
    create(
        request,
        responder,
        name,
        new NewNode(
            FileType.SYMLINK,
            0777,
            0,
            request.uid(),
            request.gid(),
            0,
            request.nameAt(name.bytes().length + 1L)));
  }

  private void create(FuseRequest request, Responder responder, Name name, NewNode node) {
    sendEntry(request, responder, editor.create(request.id(), request.inode(), name, node));
  }

  public void link(FuseRequest request, Responder responder) {
    long askedNanos = env.nanoTime();
    Attributes linked =
        editor.link(request.id(), request.inodeAt(0), request.inode(), request.nameAt(8));
    sendEntry(request, responder, fileSystem.newest(linked, askedNanos));
  }

  private void sendEntry(FuseRequest request, Responder responder, Attributes node) {
    attributes.putMade(responder.body(), node);
    responder.send(request);
  }

  public void remove(FuseRequest request, Responder responder, boolean isDirectory) {
    editor.remove(request.id(), request.inode(), request.nameAt(0), isDirectory);
    responder.sendEmpty(request);
  }

  public void rename(FuseRequest request, Responder responder, boolean hasFlags) {
    RenameMode mode =
        switch (hasFlags ? request.intAt(8) : 0) {
          case 0 -> RenameMode.REPLACE;
          case 1 -> RenameMode.NO_REPLACE;
          case 2 -> RenameMode.EXCHANGE;
          default -> throw LarderException.invalid("a rename cannot leave a whiteout");
        };
    long namesAt = hasFlags ? 16 : 8;
    Name oldName = request.nameAt(namesAt);
    editor.rename(
        request.id(),
        request.inode(),
        oldName,
        request.inodeAt(0),
        request.nameAt(namesAt + oldName.bytes().length + 1),
        mode);
    responder.sendEmpty(request);
  }
}
