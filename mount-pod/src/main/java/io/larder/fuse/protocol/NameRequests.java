package io.larder.fuse.protocol;

import io.larder.vfs.model.Name;

/**
 * The arguments of the requests that look up, create, move and remove names. Each record follows
 * the structure of {@code linux/fuse.h} that its comment names.
 */
public final class NameRequests {
  private NameRequests() {}

  /** LOOKUP, UNLINK, RMDIR and REMOVEXATTR, whose only argument is a name. */
  public record NameIn(Name name) {

    public static NameIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new NameIn(in.name());
    }
  }

  /** {@code fuse_mknod_in}. */
  public record MknodIn(int mode, int device, int umask, Name name) {

    public static MknodIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new MknodIn(in.u32(), in.u32(), in.u32(), in.skipU32().name());
    }
  }

  /** {@code fuse_mkdir_in}. */
  public record MkdirIn(int mode, int umask, Name name) {

    public static MkdirIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new MkdirIn(in.u32(), in.u32(), in.name());
    }
  }

  /** SYMLINK, whose arguments are two strings. */
  public record SymlinkIn(Name name, Name target) {

    public static SymlinkIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new SymlinkIn(in.name(), in.name());
    }
  }

  /** {@code fuse_link_in}. */
  public record LinkIn(long inode, Name name) {

    public static LinkIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new LinkIn(in.inode(), in.name());
    }
  }

  /** {@code fuse_rename2_in}, or {@code fuse_rename_in}, which has no flags. */
  public record RenameIn(long newDirectory, int flags, Name oldName, Name newName) {

    public static RenameIn of(FuseRequest request) {
      var in = new Arguments(request);
      return request.opcode() == Opcode.RENAME2
          ? new RenameIn(in.inode(), in.u32(), in.skipU32().name(), in.name())
          : new RenameIn(in.inode(), 0, in.name(), in.name());
    }
  }
}
