package io.larder.meta;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.inode.Attributes;
import io.larder.inode.Entry;
import io.larder.inode.Name;
import io.larder.inode.Page;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import redis.clients.jedis.Protocol.Command;

/** Reads a volume's tree. Look-ups, attributes and chunks each take one round trip. */
public final class Metadata {
  public static final long ROOT = 1;
  public static final long TRASH = 0x7FFFFFFF10000000L;

  /** Small enough that no call keeps Redis busy for more than a millisecond or two. */
  private static final int PAGE_ENTRIES = 1000;

  private static final int ENTRY_BYTES = 9;
  private static final Script LOOKUP = Script.load(Metadata.class, "lookup.lua");
  private static final Script CHUNK = Script.load(Metadata.class, "chunk.lua");

  /** A file's attributes and the visible slices of one chunk, as they were at one instant. */
  public record Chunk(Attributes attributes, List<Slice> slices, Optional<String> generation) {}

  /** The volume's counters. */
  public record Totals(long usedBytes, long inodes) {}

  private final Redis redis;

  public Metadata(Redis redis) {
    this.redis = redis;
  }

  public Optional<Attributes> lookup(long directory, Name name) {
    List<Reply> reply = redis.run(LOOKUP, List.of("d" + directory), name.bytes()).list();
    if (reply.isEmpty()) {
      return Optional.empty();
    }
    long inode = inodeOf(directory, reply.getFirst());
    Reply stored = reply.size() > 1 ? reply.get(1) : redis.call(Command.GET, "i" + inode);
    return stored.isNil() ? Optional.empty() : Optional.of(decode(inode, stored).attributes());
  }

  public Attributes attributes(long inode) {
    return inodeRecord(inode).attributes();
  }

  /** Entries that exist throughout are all listed. One may repeat if the directory shrinks. */
  public Page list(long directory, String cursor) {
    List<Reply> scan =
        redis
            .call(
                Command.HSCAN,
                "d" + directory,
                cursor.equals(Page.START) ? "0" : cursor,
                "COUNT",
                PAGE_ENTRIES)
            .list();
    List<Reply> fields = scan.get(1).list();
    long[] inodes = new long[fields.size() / 2];
    Arrays.setAll(inodes, i -> inodeOf(directory, fields.get(2 * i + 1)));
    var entries = new ArrayList<Entry>(inodes.length);
    if (inodes.length > 0) {
      List<Reply> stored =
          redis
              .call(Command.MGET, Arrays.stream(inodes).mapToObj(inode -> "i" + inode).toArray())
              .list();
      for (int i = 0; i < inodes.length; i++) {
        if (!stored.get(i).isNil()) { // Otherwise it was deleted between the two calls.
          entries.add(
              new Entry(
                  new Name(fields.get(2 * i).bytes()),
                  decode(inodes[i], stored.get(i)).attributes()));
        }
      }
    }
    return new Page(entries, Optional.of(scan.getFirst().text()).filter(next -> !next.equals("0")));
  }

  public Chunk chunk(long inode, long index) {
    List<Reply> reply =
        redis
            .run(CHUNK, List.of("i" + inode, "c" + inode + "_" + index, Superblock.GENERATION_KEY))
            .list();
    List<Slice> records =
        reply.get(1).list().stream().map(stored -> Slice.decode(inode, stored.bytes())).toList();
    Optional<String> generation =
        reply.get(2).isNil() ? Optional.empty() : Optional.of(reply.get(2).text());
    return new Chunk(
        decode(inode, reply.getFirst()).attributes(), Slice.overlay(records), generation);
  }

  public byte[] linkTarget(long inode) {
    return existing(inode, redis.call(Command.GET, "s" + inode)).bytes();
  }

  public Optional<byte[]> xattr(long inode, Name name) {
    if (name.equals(Acls.ACCESS) || name.equals(Acls.DEFAULT)) {
      InodeRecord stored = inodeRecord(inode);
      return acl(name.equals(Acls.ACCESS) ? stored.accessAcl() : stored.defaultAcl());
    }
    Reply value = redis.call(Command.HGET, "x" + inode, name.bytes());
    return value.isNil() ? Optional.empty() : Optional.of(value.bytes());
  }

  public List<Name> xattrNames(long inode, boolean withAcls) {
    var names = new ArrayList<Name>();
    redis
        .call(Command.HKEYS, "x" + inode)
        .list()
        .forEach(name -> names.add(new Name(name.bytes())));
    if (withAcls) {
      InodeRecord stored = inodeRecord(inode);
      if (stored.accessAcl() != 0) {
        names.add(Acls.ACCESS);
      }
      if (stored.defaultAcl() != 0) {
        names.add(Acls.DEFAULT);
      }
    }
    return names;
  }

  private Optional<byte[]> acl(int id) {
    if (id == 0) {
      return Optional.empty();
    }
    Reply rule = redis.call(Command.HGET, "acl", Integer.toUnsignedString(id));
    if (rule.isNil()) {
      throw new LarderException(Reason.CORRUPT, "the volume has no ACL " + id);
    }
    return Optional.of(Acls.toXattr(rule.bytes()));
  }

  public Totals totals() {
    List<Reply> counters = redis.call(Command.MGET, "usedSpace", "totalInodes").list();
    return new Totals(Math.max(0, counters.get(0).number()), Math.max(0, counters.get(1).number()));
  }

  private InodeRecord inodeRecord(long inode) {
    return decode(inode, redis.call(Command.GET, "i" + inode));
  }

  private static InodeRecord decode(long inode, Reply stored) {
    return InodeRecord.decode(inode, existing(inode, stored).bytes());
  }

  private static Reply existing(long inode, Reply stored) {
    if (stored.isNil()) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " no longer exists");
    }
    return stored;
  }

  private static long inodeOf(long directory, Reply entry) {
    if (entry.bytes().length != ENTRY_BYTES) {
      throw new LarderException(
          Reason.CORRUPT, "an entry of directory " + directory + " is damaged");
    }
    return ByteBuffer.wrap(entry.bytes()).getLong(1);
  }
}
