package io.larder.fuse;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.fs.Editor;
import io.larder.fs.FileSystem;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import io.larder.inode.NewNode;
import io.larder.inode.RenameMode;

/** The requests that make, move and remove names. */
final class NameOperations {
  private final Environment env;
  private final FileSystem fileSystem;
  private final Editor editor;
  private final AttributeWriter attributes;

  NameOperations(Environment env, FileSystem fileSystem, AttributeWriter attributes) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.editor = fileSystem.editor();
    this.attributes = attributes;
  }

  void makeNode(Request request, Responder responder) {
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

  void makeDirectory(Request request, Responder responder) {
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

  void makeSymlink(Request request, Responder responder) {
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

  private void create(Request request, Responder responder, Name name, NewNode node) {
    sendEntry(request, responder, editor.create(request.id(), request.inode(), name, node));
  }

  void link(Request request, Responder responder) {
    long askedNanos = env.nanoTime();
    Attributes linked =
        editor.link(request.id(), request.inodeAt(0), request.inode(), request.nameAt(8));
    sendEntry(request, responder, fileSystem.newest(linked, askedNanos));
  }

  private void sendEntry(Request request, Responder responder, Attributes node) {
    attributes.putMade(responder.body(), node);
    responder.send(request);
  }

  void remove(Request request, Responder responder, boolean isDirectory) {
    editor.remove(request.id(), request.inode(), request.nameAt(0), isDirectory);
    responder.sendEmpty(request);
  }

  void rename(Request request, Responder responder, boolean hasFlags) {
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
