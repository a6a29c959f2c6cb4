package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.meta.ChangePoller;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.spi.InodeWatcher;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.function.Consumer;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import redis.clients.jedis.Protocol.Command;

/** Reads a volume's tree. Look-ups, attributes and chunks each take one round trip. */
public final class RedisMetadata {
  public static final long ROOT = 1;
  public static final long TRASH = 0x7FFFFFFF10000000L;

  /** Deeper than any path that the kernel takes, so only a cycle gets here. */
  public static final int MAX_DEPTH = 4096;

  /** Linux's {@code XATTR_LIST_MAX}. */
  private static final int MAX_XATTR_LIST_BYTES = 64 << 10;

  private static final LuaScript LOOKUP = LuaScript.load(RedisMetadata.class, "lookup.lua");
  private static final LuaScript XATTR_NAMES =
      LuaScript.load(RedisMetadata.class, "xattr-names.lua");
  private static final LuaScript CHUNKS = LuaScript.load(RedisMetadata.class, "chunks.lua");

  /**
   * A file's attributes and the records of one chunk, oldest first, as they were at one instant.
   */
  public record Chunk(Attributes attributes, List<Slice> records, Incarnations.Stamp stamp) {}

  /** The volume's counters. */
  public record Totals(long usedBytes, long inodes) {}

  private final Environment env;
  private final RedisClient redis;

  public RedisMetadata(Environment env, RedisClient redis) {
    this.env = env;
    this.redis = redis;
  }

  public Optional<Attributes> lookup(long directory, Name name) {
    List<RedisReply> reply = redis.run(LOOKUP, List.of("d" + directory), name.bytes()).list();
    if (reply.isEmpty()) {
      return Optional.empty();
    }
    long inode = InodeRecord.inodeOfEntry(directory, reply.getFirst().bytes());
    RedisReply stored = reply.size() > 1 ? reply.get(1) : redis.call(Command.GET, "i" + inode);
    return stored.isNil() ? Optional.empty() : Optional.of(decode(inode, stored).attributes());
  }

  public Attributes attributes(long inode) {
    return inodeRecord(inode).attributes();
  }

  /** An entry as it is stored. It has no node if that is gone, as when it was deleted just now. */
  public record Child(Name name, long inode, int typeNumber, Optional<InodeRecord> node) {}

  /** Entries that exist throughout are all listed. One may repeat if the directory shrinks. */
  public DirPage list(long directory, String cursor) {
    var entries = new ArrayList<DirEntry>();
    String next =
        readPage(
            directory,
            cursor.equals(DirPage.START) ? "0" : cursor,
            child ->
                child
                    .node()
                    .ifPresent(node -> entries.add(new DirEntry(child.name(), node.attributes()))));
    return new DirPage(entries, Optional.of(next).filter(more -> !more.equals("0")));
  }

  /** Visits a directory's entries a page at a time. */
  public void forEachPage(long directory, Consumer<List<Child>> visitor) {
    pagesOf(directory).forEachRemaining(visitor);
  }

  /** A directory's entries a page at a time. A page repeats nothing of the one before. */
  public Iterator<List<Child>> pagesOf(long directory) {
    return new Iterator<>() {
      private Set<Name> before = Set.of();
      private String cursor = "0";
      private boolean hasNext = true;

      @Override
      public boolean hasNext() {
        return hasNext;
      }

      @Override
      public List<Child> next() {
        var page = new LinkedHashMap<Name, Child>();
        cursor = readPage(directory, cursor, child -> page.put(child.name(), child));
        page.keySet().removeAll(before);
        hasNext = !cursor.equals("0");
        before = hasNext ? Set.copyOf(page.keySet()) : Set.of();
        return List.copyOf(page.values());
      }
    };
  }

  /** Our cursors are Redis's, with the name of the server: another orders a hash differently. */
  private String readPage(long directory, String cursor, Consumer<Child> visitor) {
    String[] parts = cursor.split("@", 2);
    String server;
    List<RedisReply> scan;
    do {
      server = redis.server();
      if (parts.length == 2 && !parts[1].equals(server)) {
        throw new LarderException(
            Reason.CURSOR_LOST,
            "Redis at " + redis.url() + " restarted or failed over during a listing");
      }
      scan = redis.call(Command.HSCAN, "d" + directory, parts[0], "COUNT", RedisClient.PAGE).list();
    } while (!server.equals(redis.server()));
    List<RedisReply> fields = scan.get(1).list();
    long[] inodes = new long[fields.size() / 2];
    Arrays.setAll(inodes, i -> InodeRecord.inodeOfEntry(directory, fields.get(2 * i + 1).bytes()));
    List<RedisReply> stored =
        redis.getAll(Arrays.stream(inodes).mapToObj(inode -> "i" + inode).toList());
    for (int i = 0; i < inodes.length; i++) {
      visitor.accept(
          new Child(
              new Name(fields.get(2 * i).bytes()),
              inodes[i],
              fields.get(2 * i + 1).bytes()[0],
              stored.get(i).isNil()
                  ? Optional.empty()
                  : Optional.of(decode(inodes[i], stored.get(i)))));
    }
    String next = scan.getFirst().text();
    return next.equals("0") ? next : next + "@" + server;
  }

  /** Counts everything beneath a directory, each hard link for itself. */
  public SpaceUsage measure(long top) {
    SpaceUsage[] total = {SpaceUsage.ZERO};
    var directories = new ArrayDeque<>(List.of(top));
    while (!directories.isEmpty()) {
      forEachPage(
          directories.pop(),
          page -> {
            for (Child child : page) {
              child
                  .node()
                  .map(InodeRecord::attributes)
                  .ifPresent(
                      node -> {
                        total[0] = total[0].plus(SpaceUsage.of(node));
                        if (node.type() == FileType.DIRECTORY && node.inode() != top) {
                          directories.push(node.inode());
                        }
                      });
            }
          });
    }
    return total[0];
  }

  public Chunk chunk(long inode, long index) {
    return chunks(List.of(inode), index).stream().findFirst().orElseThrow(() -> gone(inode));
  }

  /** The chunk with this index of each of these files that exists, in one round trip. */
  public List<Chunk> chunks(List<Long> inodes, long index) {
    var keys = new ArrayList<>(List.of(Incarnations.GENERATION_KEY, Incarnations.CURRENT_KEY));
    for (long inode : inodes) {
      keys.add("i" + inode);
      keys.add("c" + inode + "_" + index);
    }
    Iterator<RedisReply> reply = redis.run(CHUNKS, keys).list().iterator();
    Incarnations.Stamp stamp = Incarnations.Stamp.of(reply.next(), reply.next());
    var chunks = new ArrayList<Chunk>(inodes.size());
    for (long inode : inodes) {
      RedisReply stored = reply.next();
      RedisReply records = reply.next();
      if (!stored.isNil()) {
        chunks.add(
            new Chunk(decode(inode, stored).attributes(), Slice.decodeAll(inode, records), stamp));
      }
    }
    return chunks;
  }

  /** The result stops it. */
  public Runnable watch(InodeWatcher watcher) {
    return new ChangePoller(env, () -> new RedisChangeFeed(redis), watcher)::close;
  }

  /** The indexes of the chunks that a file of this length may have. A vast file is mostly holes. */
  public LongStream chunkIndexes(long inode, long lengthBytes) {
    long count = Math.ceilDiv(lengthBytes, Slice.CHUNK_BYTES);
    return count <= 100L * RedisClient.PAGE
        ? LongStream.range(0, count)
        : storedChunks(inode).filter(index -> index < count);
  }

  /** The indexes of a file's chunks, in order, by a scan of all keys. */
  public LongStream storedChunks(long inode) {
    var indexes = new TreeSet<Long>();
    String prefix = "c" + inode + "_";
    redis.scanKeys(
        prefix + "*",
        keys -> keys.forEach(key -> indexes.add(Long.parseLong(key.substring(prefix.length())))));
    return indexes.stream().mapToLong(Long::longValue);
  }

  /** Whether more than one record refers to it. */
  public boolean isShared(SliceRef slice) {
    RedisReply others = redis.call(Command.HGET, SliceRef.COUNTS_KEY, slice.field());
    return !others.isNil() && others.number() > 0;
  }

  public byte[] linkTarget(long inode) {
    return existing(inode, redis.call(Command.GET, "s" + inode)).bytes();
  }

  /** The directories that hold a hard-linked inode, and how many links each has. */
  public Map<Long, Long> parents(long inode) {
    var parents = new TreeMap<Long, Long>();
    redis
        .call(Command.HGETALL, "p" + inode)
        .fields()
        .forEach((parent, links) -> parents.put(Long.parseLong(parent), links.number()));
    parents.values().removeIf(links -> links <= 0);
    return parents;
  }

  public Optional<byte[]> xattr(long inode, Name name) {
    if (Acl.isAcl(name)) {
      InodeRecord stored = inodeRecord(inode);
      return acl(name.equals(Acl.ACCESS) ? stored.accessAcl() : stored.defaultAcl())
          .map(Acl::toXattr);
    }
    RedisReply value = redis.call(Command.HGET, "x" + inode, name.bytes());
    return value.isNil() ? Optional.empty() : Optional.of(value.bytes());
  }

  /** Fails with {@link Reason#TOO_LARGE} if they are more than the kernel would take. */
  public List<Name> xattrNames(long inode, boolean withAcls) {
    var names = new ArrayList<Name>();
    redis
        .run(XATTR_NAMES, List.of("x" + inode), MAX_XATTR_LIST_BYTES)
        .list()
        .forEach(name -> names.add(new Name(name.bytes())));
    if (withAcls) {
      InodeRecord stored = inodeRecord(inode);
      if (stored.accessAcl() != 0) {
        names.add(Acl.ACCESS);
      }
      if (stored.defaultAcl() != 0) {
        names.add(Acl.DEFAULT);
      }
    }
    return names;
  }

  /** Empty for the id 0. */
  public Optional<Acl> acl(int id) {
    if (id == 0) {
      return Optional.empty();
    }
    RedisReply rule = redis.call(Command.HGET, "acl", Integer.toUnsignedString(id));
    if (rule.isNil()) {
      throw new LarderException(Reason.CORRUPT, "the volume has no ACL " + id);
    }
    return Optional.of(Acl.decode(rule.bytes()));
  }

  public Totals totals() {
    List<RedisReply> counters = redis.getAll(List.of("usedSpace", "totalInodes"));
    return new Totals(counters.get(0).number(), counters.get(1).number());
  }

  public Optional<Quota> quota(long directory) {
    List<RedisReply> stored =
        redis.callAll(
            Stream.of(Quota.LIMITS_KEY, Quota.USED_BYTES_KEY, Quota.USED_INODES_KEY)
                .map(key -> RedisClient.Call.of(Command.HGET, key, directory))
                .toList());
    return stored.getFirst().isNil()
        ? Optional.empty()
        : Optional.of(Quota.decode(stored.get(0), stored.get(1), stored.get(2)));
  }

  /** All quotas, by their directory. */
  public SortedMap<Long, Quota> quotas() {
    var quotas = new TreeMap<Long, Quota>();
    redis.scanHash(
        Quota.LIMITS_KEY,
        (directory, _) ->
            quota(directory.number()).ifPresent(quota -> quotas.put(directory.number(), quota)));
    return quotas;
  }

  /** The quotas that limit an inode, the nearest first. */
  public List<Quota> quotasOver(long inode) {
    var quotas = new ArrayList<Quota>();
    long at = redis.call(Command.EXISTS, Quota.LIMITS_KEY).number() == 0 ? 0 : inode;
    for (int depth = 0; at != 0 && at < TRASH && depth < MAX_DEPTH; depth++) {
      quota(at).ifPresent(quotas::add);
      at = at == ROOT ? 0 : attributes(at).parent();
    }
    return quotas;
  }

  public InodeRecord inodeRecord(long inode) {
    return decode(inode, redis.call(Command.GET, "i" + inode));
  }

  public Optional<InodeRecord> find(long inode) {
    RedisReply stored = redis.call(Command.GET, "i" + inode);
    return stored.isNil() ? Optional.empty() : Optional.of(decode(inode, stored));
  }

  private static InodeRecord decode(long inode, RedisReply stored) {
    return InodeRecord.decode(inode, existing(inode, stored).bytes());
  }

  private static RedisReply existing(long inode, RedisReply stored) {
    if (stored.isNil()) {
      throw gone(inode);
    }
    return stored;
  }

  private static LarderException gone(long inode) {
    return new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " no longer exists");
  }
}
