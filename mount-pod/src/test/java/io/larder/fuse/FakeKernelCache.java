package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/** The names, attributes and pages that Linux keeps of a FUSE mount, and when it drops them. */
public final class FakeKernelCache implements FakeConnection.Notifications {
  private static final int INVAL_INODE = 2;
  private static final int INVAL_ENTRY = 3;

  /** A {@code fuse_attr}. */
  public record Stat(long inode, long size, long modifiedNanos, int mode, int links) {
    static Stat at(ByteBuffer body, int at) {
      long modified = TimeUnit.SECONDS.toNanos(body.getLong(at + 32)) + body.getInt(at + 52);
      return new Stat(
          body.getLong(at),
          body.getLong(at + 8),
          modified,
          body.getInt(at + 60),
          body.getInt(at + 64));
    }

    FileType type() {
      return FileType.ofMode(mode);
    }
  }

  final class Inode {
    final Map<Long, byte[]> pages = new HashMap<>();
    Stat stat;
    long size;

    /** Counts the drops, so that a read that one has overtaken keeps no page. */
    long pageDrops;

    private long version;
    private long validUntilNanos;

    boolean isValid() {
      return env.nanoTime() < validUntilNanos;
    }

    /** Attributes that were asked for before now will be ignored. */
    void invalidate() {
      version = ++lastVersion;
      validUntilNanos = 0;
    }

    void dropPages() {
      pages.clear();
      pageDrops++;
    }
  }

  private record Key(long directory, Name name) {}

  private record Dentry(long inode, long validUntilNanos) {}

  /** What the server has sent, in order, as in "pages 7". */
  final List<String> notifications = new ArrayList<>();

  private final Environment env;
  private final Map<Long, Inode> inodes = new HashMap<>();
  private final Map<Key, Dentry> dentries = new HashMap<>();
  private long lastVersion;

  FakeKernelCache(Environment env) {
    this.env = env;
  }

  Inode inode(long number) {
    return inodes.computeIfAbsent(number, _ -> new Inode());
  }

  /** To be taken before a request whose reply has attributes. */
  long version() {
    return lastVersion;
  }

  /** Takes a {@code fuse_attr_out}. */
  Stat putAttributes(ByteBuffer body, long askedVersion) {
    return put(Stat.at(body, 16), deadline(body.getLong(0), body.getInt(8)), askedVersion);
  }

  /** Takes a {@code fuse_entry_out}. Returns null if it has no node. */
  Stat putEntry(long directory, Name name, ByteBuffer body, int at, long askedVersion) {
    long node = body.getLong(at);
    if (node == 0) {
      return null;
    }
    long nameDeadline = deadline(body.getLong(at + 16), body.getInt(at + 32));
    dentries.put(new Key(directory, name), new Dentry(node, nameDeadline));
    return put(
        Stat.at(body, at + 40),
        deadline(body.getLong(at + 24), body.getInt(at + 36)),
        askedVersion);
  }

  private long deadline(long seconds, int nanos) {
    return env.nanoTime() + TimeUnit.SECONDS.toNanos(seconds) + nanos;
  }

  private Stat put(Stat stat, long validUntilNanos, long askedVersion) {
    Inode inode = inode(stat.inode());
    if (inode.version <= askedVersion) {
      if (inode.stat != null
          && (inode.size != stat.size() || inode.stat.modifiedNanos() != stat.modifiedNanos())) {
        inode.dropPages();
      }
      inode.stat = stat;
      inode.size = stat.size();
      inode.version = ++lastVersion;
      inode.validUntilNanos = validUntilNanos;
    }
    return stat;
  }

  /** The inode that a name is still known to have, or 0. */
  long cachedName(long directory, Name name) {
    Dentry dentry = dentries.get(new Key(directory, name));
    return dentry != null && env.nanoTime() < dentry.validUntilNanos() ? dentry.inode() : 0;
  }

  void dropName(long directory, Name name) {
    dentries.remove(new Key(directory, name));
  }

  @Override
  public void receive(int code, ByteBuffer body) {
    long node = body.getLong(0);
    switch (code) {
      case INVAL_INODE -> {
        boolean dropsPages = body.getLong(8) >= 0;
        notifications.add((dropsPages ? "pages " : "attributes ") + node);
        inode(node).invalidate();
        if (dropsPages) {
          inode(node).dropPages();
        }
      }
      case INVAL_ENTRY -> {
        byte[] name = new byte[body.getInt(8)];
        body.get(16, name);
        notifications.add("name " + new Name(name));
        dropName(node, new Name(name));
      }
      default -> throw new AssertionError("the unknown notification " + code);
    }
  }
}
