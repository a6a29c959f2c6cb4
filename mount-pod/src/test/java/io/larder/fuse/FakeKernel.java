package io.larder.fuse;

import static io.larder.fuse.FakeConnection.buffer;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.FakeKernelCache.Stat;
import io.larder.fuse.protocol.Opcode;
import io.larder.os.Errno;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RenameMode;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/**
 * Turns calls on names and inodes into the requests that Linux would send. It leaves all checks to
 * the server, as the kernel does when another client has changed a name that it has cached.
 */
@SuppressWarnings("ByteBufferBackingArray")
public // Each buffer is allocated whole.
final class FakeKernel {
  public static final long ROOT = 1;
  private static final int MINOR = 41;
  private static final int SET_MODE = 1;
  private static final int SET_SIZE = 1 << 3;
  private static final int HAS_HANDLE = 1 << 6;

  /** Room for two entries with attributes, so that a listing takes many requests. */
  private static final int LISTING_BYTES = 400;

  final FakeKernelCache cache;
  final FakeConnection connection;
  private boolean opensByItself;

  FakeKernel(Environment env) {
    cache = new FakeKernelCache(env);
    connection = new FakeConnection(cache);
  }

  private static byte[] terminated(String name) {
    return Name.nulTerminated(List.of(Name.of(name)));
  }

  /** Offers every feature. */
  void init() {
    connection.call(
        Opcode.INIT, 0, buffer(64).putInt(7).putInt(MINOR).putInt(0).putInt(~0).putInt(~0).array());
  }

  private Stat entry(int opcode, long directory, String name, byte[]... arguments) {
    long version = cache.version();
    return cache.putEntry(
        directory, Name.of(name), connection.call(opcode, directory, arguments), 0, version);
  }

  /** Always asks the server. */
  public Optional<Stat> lookup(long directory, String name) {
    cache.dropName(directory, Name.of(name));
    return Optional.ofNullable(entry(Opcode.LOOKUP, directory, name, terminated(name)));
  }

  /** Asks the server only if the name is not cached. */
  Optional<Long> resolve(long directory, String name) {
    long cached = cache.cachedName(directory, Name.of(name));
    return cached != 0 ? Optional.of(cached) : lookup(directory, name).map(Stat::inode);
  }

  public Stat stat(long inode) {
    if (cache.inode(inode).isValid()) {
      return cache.inode(inode).stat;
    }
    long version = cache.version();
    return cache.putAttributes(connection.call(Opcode.GETATTR, inode, new byte[16]), version);
  }

  Stat makeDirectory(long directory, String name) {
    return entry(Opcode.MKDIR, directory, name, buffer(8).putInt(0755).array(), terminated(name));
  }

  Stat makeSymlink(long directory, String name, String target) {
    return entry(Opcode.SYMLINK, directory, name, terminated(name), terminated(target));
  }

  byte[] readLink(long inode) {
    ByteBuffer reply = connection.call(Opcode.READLINK, inode);
    byte[] target = new byte[reply.limit()];
    reply.get(target);
    return target;
  }

  Stat link(long inode, long directory, String name) {
    return entry(Opcode.LINK, directory, name, buffer(8).putLong(inode).array(), terminated(name));
  }

  void remove(long directory, String name, boolean isDirectory) {
    connection.call(isDirectory ? Opcode.RMDIR : Opcode.UNLINK, directory, terminated(name));
    cache.dropName(directory, Name.of(name));
  }

  void rename(long from, String oldName, long to, String newName, RenameMode mode) {
    int flags =
        switch (mode) {
          case REPLACE -> 0;
          case NO_REPLACE -> 1;
          case EXCHANGE -> 2;
        };
    byte[] target = buffer(16).putLong(to).putInt(flags).array();
    connection.call(Opcode.RENAME2, from, target, terminated(oldName), terminated(newName));
    cache.dropName(from, Name.of(oldName));
    cache.dropName(to, Name.of(newName));
  }

  void truncate(long inode, long handle, long size) {
    truncate(
        inode,
        buffer(88).putInt(SET_SIZE | HAS_HANDLE).putLong(8, handle).putLong(24, handle),
        size);
  }

  /** As {@code truncate(2)}, and an open with {@code O_TRUNC}, which name no handle. */
  void truncate(long inode, long size) {
    truncate(inode, buffer(88).putInt(SET_SIZE), size);
  }

  private void truncate(long inode, ByteBuffer change, long size) {
    setAttributes(inode, change.putLong(16, size));
    cache.inode(inode).dropPages();
  }

  void chmod(long inode, int mode) {
    setAttributes(inode, buffer(88).putInt(SET_MODE).putInt(68, mode));
  }

  private void setAttributes(long inode, ByteBuffer change) {
    cache.putAttributes(connection.call(Opcode.SETATTR, inode, change.array()), Long.MAX_VALUE);
  }

  /** Fails with EEXIST if it is there. */
  void addXattr(long inode, String name, byte[] value) {
    byte[] head = buffer(16).putInt(value.length).putInt(1).array();
    connection.call(Opcode.SETXATTR, inode, head, terminated(name), value);
  }

  void removeXattr(long inode, String name) {
    connection.call(Opcode.REMOVEXATTR, inode, terminated(name));
  }

  FakeFile create(long directory, String name, int flags) {
    long version = cache.version();
    byte[] head = buffer(16).putInt(flags).putInt(0100644).array();
    ByteBuffer reply = connection.call(Opcode.CREATE, directory, head, terminated(name));
    Stat stat = cache.putEntry(directory, Name.of(name), reply, 0, version);
    return new FakeFile(this, stat.inode(), flags, reply.getLong(128), reply.getInt(136));
  }

  /** Makes or rewrites a file, closes it, and returns its inode. */
  public long put(long directory, String name, String content) {
    FakeFile file = create(directory, name, FakeFile.O_WRONLY | FakeFile.O_TRUNC);
    file.write(0, Name.of(content).bytes());
    file.close();
    return file.inode;
  }

  /** After one ENOSYS the kernel opens files by itself, and keeps their pages. */
  public FakeFile open(long inode, int flags) {
    if (opensByItself) {
      return new FakeFile(this, inode, flags, 0, FakeFile.KEEP_CACHE);
    }
    try {
      ByteBuffer reply = connection.call(Opcode.OPEN, inode, buffer(8).putInt(flags).array());
      return new FakeFile(this, inode, flags, reply.getLong(0), reply.getInt(8));
    } catch (FuseError e) {
      if (e.errno != Errno.ENOSYS) {
        throw e;
      }
      opensByItself = true;
      return open(inode, flags);
    }
  }

  /** All names, with {@code .} and {@code ..}. The action is run between any two requests. */
  List<String> list(long directory, Runnable between) {
    long handle = connection.call(Opcode.OPENDIR, directory, new byte[8]).getLong(0);
    var names = new ArrayList<String>();
    for (int before = -1; before < names.size(); between.run()) {
      before = names.size();
      long version = cache.version();
      byte[] range = buffer(40).putLong(handle).putLong(before).putInt(LISTING_BYTES).array();
      ByteBuffer reply = connection.call(Opcode.READDIRPLUS, directory, range);
      for (int at = 0; at < reply.limit(); ) {
        byte[] name = new byte[reply.getInt(at + 144)];
        reply.get(at + 152, name);
        if (name[0] != '.') {
          cache.putEntry(directory, new Name(name), reply, at, version);
        }
        names.add(new Name(name).toString());
        at += 152 + ((name.length + 7) & -8);
      }
    }
    connection.call(
        Opcode.RELEASEDIR, directory, Arrays.copyOf(buffer(8).putLong(handle).array(), 24));
    return names;
  }
}
