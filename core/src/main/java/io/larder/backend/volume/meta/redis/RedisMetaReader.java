package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import java.util.ArrayList;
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
import org.jspecify.annotations.Nullable;
import redis.clients.jedis.Protocol.Command;

/**
 * Reads a volume's tree from Redis. A lookup, an inode and a batch of chunks each take one round
 * trip.
 */
final class RedisMetaReader implements MetaReader {

  /** Linux's {@code XATTR_LIST_MAX}. */
  private static final int MAX_XATTR_LIST_BYTES = 64 << 10;

  private static final LuaScript LOOKUP =
      LuaScript.load(RedisMetaReader.class, "lookup.lua").forReaders();
  private static final LuaScript XATTR_NAMES =
      LuaScript.load(RedisMetaReader.class, "xattr-names.lua").forReaders();
  private static final LuaScript CHUNKS =
      LuaScript.load(RedisMetaReader.class, "chunks.lua").forReaders();

  /** One page of a directory's entries with their inodes, which are decoded on demand. */
  private static final class StoredPage {
    /** Each name is followed by its entry. */
    private final List<RedisReply> fields;

    private final long[] inodes;
    private final List<RedisReply> nodes;

    /** The cursor of the next page, or "0" after the last. */
    final String next;

    StoredPage(List<RedisReply> fields, long[] inodes, List<RedisReply> nodes, String next) {
      this.fields = fields;
      this.inodes = inodes;
      this.nodes = nodes;
      this.next = next;
    }

    int size() {
      return inodes.length;
    }

    Name name(int index) {
      return new Name(fields.get(2 * index).bytes());
    }

    /** Returns null if the inode does not exist. */
    @Nullable InodeRecord node(int index) {
      RedisReply stored = nodes.get(index);
      return stored.isNil() ? null : decode(inodes[index], stored);
    }

    Child child(int index) {
      return new Child(
          name(index),
          inodes[index],
          fields.get(2 * index + 1).bytes()[0],
          Optional.ofNullable(node(index)));
    }
  }

  private final RedisClient redis;
  private final Consumer<String> generationCheck;

  RedisMetaReader(RedisClient redis) {
    this(redis, _ -> {});
  }

  RedisMetaReader(RedisClient redis, Consumer<String> generationCheck) {
    this.redis = redis;
    this.generationCheck = generationCheck;
  }

  /** Reads the keys, and the generation with them. */
  private List<RedisReply> getChecked(List<String> keys) {
    var all = new ArrayList<String>(keys.size() + 1);
    all.add(RedisKeys.GENERATION);
    all.addAll(keys);
    return afterGeneration(redis.getAll(all));
  }

  private List<RedisReply> afterGeneration(List<RedisReply> reply) {
    generationCheck.accept(reply.getFirst().textOrEmpty());
    return reply.subList(1, reply.size());
  }

  /** Reads a field of a hash, and then the generation, in one round trip. */
  private RedisReply getFieldChecked(String key, Object field) {
    List<RedisReply> replies =
        redis.callAll(
            List.of(
                RedisClient.Call.of(Command.HGET, key, field),
                RedisClient.Call.of(Command.GET, RedisKeys.GENERATION)));
    generationCheck.accept(replies.getLast().textOrEmpty());
    return replies.getFirst();
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    List<RedisReply> reply =
        afterGeneration(
            redis
                .run(
                    LOOKUP,
                    List.of(RedisKeys.entries(directory), RedisKeys.GENERATION),
                    name.bytes())
                .list());
    if (reply.isEmpty()) {
      return Optional.empty();
    }
    long inode = InodeRecord.inodeOfEntry(directory, reply.getFirst().bytes());
    RedisReply stored =
        reply.size() > 1 ? reply.get(1) : getChecked(List.of(RedisKeys.inode(inode))).getFirst();
    return stored.isNil() ? Optional.empty() : Optional.of(decode(inode, stored).attributes());
  }

  @Override
  public DirPage list(long directory, String cursor) {
    StoredPage page = readPage(directory, cursor.equals(DirPage.START) ? "0" : cursor);
    var entries = new ArrayList<DirEntry>(page.size());
    for (int i = 0; i < page.size(); i++) {
      InodeRecord node = page.node(i);
      if (node != null) {
        entries.add(new DirEntry(page.name(i), node.attributes()));
      }
    }
    return new DirPage(entries, page.next.equals("0") ? Optional.empty() : Optional.of(page.next));
  }

  @Override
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
        StoredPage stored = readPage(directory, cursor);
        for (int i = 0; i < stored.size(); i++) {
          page.put(stored.name(i), stored.child(i));
        }
        cursor = stored.next;
        page.keySet().removeAll(before);
        hasNext = !cursor.equals("0");
        before = hasNext ? Set.copyOf(page.keySet()) : Set.of();
        return List.copyOf(page.values());
      }
    };
  }

  /**
   * Reads one page. A cursor is Redis's cursor plus the server's id, because another server orders
   * the same hash differently.
   */
  private StoredPage readPage(long directory, String cursor) {
    String[] parts = cursor.split("@", 2);
    String server;
    List<RedisReply> scan;
    do {
      server = redis.serverId();
      if (parts.length == 2 && !parts[1].equals(server)) {
        throw new LarderException(
            Reason.CURSOR_LOST,
            "Redis at " + redis.url() + " restarted or failed over during a listing");
      }
      scan =
          redis
              .call(Command.HSCAN, RedisKeys.entries(directory), parts[0], "COUNT", PAGE_ENTRIES)
              .list();
    } while (!server.equals(redis.serverId()));
    List<RedisReply> fields = scan.get(1).list();
    long[] inodes = new long[fields.size() / 2];
    var keys = new ArrayList<String>(inodes.length);
    for (int i = 0; i < inodes.length; i++) {
      inodes[i] = InodeRecord.inodeOfEntry(directory, fields.get(2 * i + 1).bytes());
      keys.add(RedisKeys.inode(inodes[i]));
    }
    String next = scan.getFirst().text();
    return new StoredPage(
        fields, inodes, getChecked(keys), next.equals("0") ? next : next + "@" + server);
  }

  @Override
  public List<Chunk> chunks(List<Long> inodes, long index) {
    var keys = new ArrayList<String>(2 + 2 * inodes.size());
    keys.add(RedisKeys.GENERATION);
    keys.add(RedisKeys.CURRENT_INCARNATION);
    for (long inode : inodes) {
      keys.add(RedisKeys.inode(inode));
      keys.add(RedisKeys.chunk(inode, index));
    }
    Iterator<RedisReply> reply = redis.run(CHUNKS, keys).list().iterator();
    Incarnations.Id incarnation = RedisIncarnations.idOf(reply.next(), reply.next());
    generationCheck.accept(incarnation.generation());
    var chunks = new ArrayList<Chunk>(inodes.size());
    for (long inode : inodes) {
      RedisReply stored = reply.next();
      RedisReply records = reply.next();
      if (!stored.isNil()) {
        chunks.add(
            new Chunk(
                decode(inode, stored).attributes(),
                RedisValues.chunkRecords(inode, records),
                incarnation));
      }
    }
    return chunks;
  }

  @Override
  public LongStream storedChunks(long inode) {
    var indexes = new TreeSet<Long>();
    String prefix = RedisKeys.chunkPrefix(inode);
    redis.scanKeys(
        prefix + "*",
        keys -> keys.forEach(key -> indexes.add(Long.parseLong(key.substring(prefix.length())))));
    return indexes.stream().mapToLong(Long::longValue);
  }

  @Override
  public boolean isShared(SliceRef slice) {
    RedisReply others =
        redis.call(Command.HGET, RedisKeys.SLICE_REFERENCES, RedisValues.fieldOf(slice));
    return !others.isNil() && others.number() > 0;
  }

  @Override
  public byte[] linkTarget(long inode) {
    RedisReply target = getChecked(List.of(RedisKeys.linkTarget(inode))).getFirst();
    if (target.isNil()) {
      throw MetaReader.noSuchInode(inode);
    }
    return target.bytes();
  }

  @Override
  public Map<Long, Long> parents(long inode) {
    var parents = new TreeMap<Long, Long>();
    redis
        .call(Command.HGETALL, RedisKeys.parents(inode))
        .fields()
        .forEach((parent, links) -> parents.put(Long.parseLong(parent), links.number()));
    parents.values().removeIf(links -> links <= 0);
    return parents;
  }

  @Override
  public Optional<byte[]> storedXattr(long inode, Name name) {
    RedisReply value = getFieldChecked(RedisKeys.xattrs(inode), name.bytes());
    return value.isNil() ? Optional.empty() : Optional.of(value.bytes());
  }

  @Override
  public List<Name> storedXattrNames(long inode) {
    return afterGeneration(
            redis
                .run(
                    XATTR_NAMES,
                    List.of(RedisKeys.xattrs(inode), RedisKeys.GENERATION),
                    MAX_XATTR_LIST_BYTES)
                .list())
        .get(0)
        .list()
        .stream()
        .map(name -> new Name(name.bytes()))
        .toList();
  }

  @Override
  public Optional<Acl> acl(int id) {
    if (id == 0) {
      return Optional.empty();
    }
    RedisReply rule = getFieldChecked(RedisKeys.ACLS, Integer.toUnsignedString(id));
    if (rule.isNil()) {
      throw new LarderException(Reason.CORRUPT, "the volume has no ACL " + id);
    }
    return Optional.of(Acl.decode(rule.bytes()));
  }

  @Override
  public Totals totals() {
    List<RedisReply> counters =
        getChecked(
            List.of(
                RedisKeys.of(VolumeCounter.USED_SPACE), RedisKeys.of(VolumeCounter.USED_INODES)));
    return new Totals(counters.get(0).number(), counters.get(1).number());
  }

  @Override
  public Optional<Quota> quota(long directory) {
    List<RedisReply> stored =
        redis.callAll(
            Stream.of(
                    RedisKeys.QUOTA_LIMITS, RedisKeys.QUOTA_USED_SPACE, RedisKeys.QUOTA_USED_INODES)
                .map(key -> RedisClient.Call.of(Command.HGET, key, directory))
                .toList());
    return stored.getFirst().isNil()
        ? Optional.empty()
        : Optional.of(RedisValues.quota(stored.get(0), stored.get(1), stored.get(2)));
  }

  @Override
  public SortedMap<Long, Quota> quotas() {
    var quotas = new TreeMap<Long, Quota>();
    redis.scanHash(
        RedisKeys.QUOTA_LIMITS,
        (directory, _) ->
            quota(directory.number()).ifPresent(quota -> quotas.put(directory.number(), quota)));
    return quotas;
  }

  @Override
  public boolean hasQuotas() {
    return redis.call(Command.EXISTS, RedisKeys.QUOTA_LIMITS).number() > 0;
  }

  @Override
  public boolean hasEntries(long directory) {
    return redis.call(Command.EXISTS, RedisKeys.entries(directory)).number() > 0;
  }

  @Override
  public Optional<InodeRecord> find(long inode) {
    RedisReply stored = getChecked(List.of(RedisKeys.inode(inode))).getFirst();
    return stored.isNil() ? Optional.empty() : Optional.of(decode(inode, stored));
  }

  private static InodeRecord decode(long inode, RedisReply stored) {
    return InodeRecord.decode(inode, stored.bytes());
  }
}
