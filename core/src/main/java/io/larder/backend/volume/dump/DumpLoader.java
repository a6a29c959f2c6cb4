package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.redis.Incarnations;
import io.larder.backend.volume.meta.redis.RedisMetadata;
import io.larder.backend.volume.meta.redis.Superblock;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.redis.RedisClient;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/**
 * Builds a volume's keys from a dump's nodes. Link counts, references, statistics and usage are all
 * counted anew, as a dump of a volume in use need not agree with itself.
 */
final class DumpLoader {
  private static final int SIZE = 0;
  private static final int REFERENCES = 1;

  private final Environment env;
  private final RedisClient redis;
  private final String history;
  private final List<RedisClient.Call> batch = new ArrayList<>();
  private final LongTable parents = new LongTable(1);
  private final LongTable slices = new LongTable(2);
  private final Map<Long, Map<Long, Integer>> hardLinks = new HashMap<>();
  private final Map<Acl, Integer> acls = new HashMap<>();
  private final Map<Long, DumpFormat.Limits> quotas = new HashMap<>();
  private final Map<String, Long> counters = new HashMap<>();
  private SpaceUsage total = SpaceUsage.ZERO;

  DumpLoader(Environment env, RedisClient redis) {
    this.env = env;
    this.redis = redis;
    new Superblock(redis).requireEmpty();
    history = redis.history();
  }

  void raiseCounters(DumpFormat.Counters dumped) {
    raise(Incarnations.Counter.INODE.key(), dumped.nextInodes() - 1);
    raise(Incarnations.Counter.SLICE.key(), dumped.nextChunk() - 1);
    raise(Incarnations.Counter.SESSION.key(), dumped.nextSession());
  }

  private void raise(String counter, long value) {
    counters.merge(counter, Math.max(0, value), Math::max);
  }

  void limit(long directory, DumpFormat.Limits limits) {
    quotas.put(directory, limits);
  }

  Node begin(DumpFormat.Attr attr, long top, long parent, @Nullable Name name) {
    if (attr.inode() <= 0 || attr.length() < 0 || (name != null && !isValid(name))) {
      throw LarderException.invalid(
          "the dump has an entry '" + name + "' with an invalid name, inode or length");
    }
    return new Node(attr, top != 0 ? top : attr.inode(), parent, name);
  }

  private static boolean isValid(Name name) {
    String bytes = new String(name.bytes(), ISO_8859_1);
    return bytes.matches("[^/\\x00]{1,255}") && !bytes.equals(".") && !bytes.equals("..");
  }

  /** One entry of the dump. A hard link repeats its whole node, and only the first counts. */
  final class Node {
    private final DumpFormat.Attr attr;
    private final FileType type;
    private final long inode;
    private final long parent;
    private final @Nullable Name name;
    private final boolean isRepeat;
    private long lengthBytes;
    private int accessAcl;
    private int defaultAcl;
    private int subdirectories;
    private SpaceUsage own = SpaceUsage.ZERO;
    private SpaceUsage direct = SpaceUsage.ZERO;
    private SpaceUsage beneath = SpaceUsage.ZERO;

    private Node(DumpFormat.Attr attr, long inode, long parent, @Nullable Name name) {
      this.attr = attr;
      this.type = attr.fileType();
      this.inode = inode;
      this.parent = parent;
      this.name = name;
      this.isRepeat = !parents.add(inode);
      this.lengthBytes =
          type == FileType.DIRECTORY
              ? InodeRecord.DIRECTORY_BYTES
              : type == FileType.FILE ? attr.length() : 0;
      if (!isRepeat) {
        parents.set(inode, 0, parent);
      }
    }

    long inode() {
      return inode;
    }

    boolean isRepeat() {
      return isRepeat;
    }

    void setTarget(byte[] target) {
      lengthBytes = target.length;
      add(Command.SET, "s" + inode, (Object) target);
    }

    void addXattr(DumpFormat.Xattr xattr) {
      add(Command.HSET, "x" + inode, xattr.nameBytes(), DumpFormat.unescape(xattr.value()));
    }

    void setAccessAcl(Acl acl) {
      accessAcl = idOf(acl);
    }

    void setDefaultAcl(Acl acl) {
      defaultAcl = idOf(acl);
    }

    void addChunk(DumpFormat.Chunk chunk) {
      long roomBytes = lengthBytes - chunk.index() * Slice.CHUNK_BYTES;
      if (roomBytes <= 0 || chunk.slices() == null || chunk.slices().isEmpty()) {
        return;
      }
      var records =
          new ArrayList<>(
              chunk.slices().stream()
                  .map(piece -> Slice.decode(inode, piece.toSlice().encode()))
                  .toList());
      // A file that grew during the dump: what lies past its length must read as zeros.
      if (Slice.overlay(records).stream().anyMatch(piece -> piece.end() > roomBytes)) {
        records.add(new Slice((int) roomBytes, 0, 0, 0, Slice.CHUNK_BYTES - (int) roomBytes));
      }
      for (Slice record : records) {
        if (record.id() != 0) {
          slices.set(record.id(), SIZE, record.size());
          slices.increment(record.id(), REFERENCES);
          raise(Incarnations.Counter.SLICE.key(), record.id());
        }
      }
      String key = "c" + inode + "_" + chunk.index();
      batch.add(
          RedisClient.Call.of(Command.DEL, key)); // In the same batch, which may be sent twice.
      add(Command.RPUSH, key, records.stream().map(Slice::encode).toArray());
    }

    void addChild(Node child) {
      direct = direct.plus(child.own);
      beneath = beneath.plus(child.own).plus(child.beneath);
      subdirectories += child.type == FileType.DIRECTORY && !child.isRepeat ? 1 : 0;
    }

    void end() {
      if (isRepeat && type == FileType.DIRECTORY) {
        return; // It was moved during the dump.
      }
      int links =
          type != FileType.DIRECTORY ? 1 : inode >= RedisMetadata.TRASH ? 2 : 2 + subdirectories;
      var record =
          new InodeRecord(
              attr.toAttributes(inode, links, lengthBytes, parent),
              accessAcl,
              defaultAcl,
              attr.flags(),
              attr.tier());
      own = SpaceUsage.of(record.attributes());
      if (name != null) {
        add(Command.HSET, "d" + parent, name.bytes(), record.entry());
      }
      if (isRepeat) {
        hardLinks
            .computeIfAbsent(inode, _ -> new HashMap<>(Map.of(parents.get(inode, 0), 1)))
            .merge(parent, 1, Integer::sum);
        return;
      }
      add(Command.SET, "i" + inode, (Object) record.encode());
      total = name == null ? total : total.plus(own);
      raise(
          inode < RedisMetadata.TRASH ? Incarnations.Counter.INODE.key() : "nextTrash",
          inode < RedisMetadata.TRASH ? inode : inode - RedisMetadata.TRASH);
      if (type == FileType.DIRECTORY && inode != RedisMetadata.TRASH) {
        endDirectory();
      }
    }

    private void endDirectory() {
      for (int i = 0; i < SpaceUsage.KEYS.size(); i++) {
        add(Command.HSET, SpaceUsage.KEYS.get(i), inode, direct.amounts().get(i));
      }
      DumpFormat.Limits limits = quotas.get(attr.inode());
      if (limits != null) {
        add(
            Command.HSET,
            Quota.LIMITS_KEY,
            inode,
            new Quota(limits.maxSpace(), limits.maxInodes(), 0, 0).encodeLimits());
        add(Command.HSET, Quota.USED_BYTES_KEY, inode, beneath.spaceBytes());
        add(Command.HSET, Quota.USED_INODES_KEY, inode, beneath.inodes());
      }
    }
  }

  private int idOf(Acl acl) {
    if (acls.putIfAbsent(acl, acls.size() + 1) == null) {
      add(Command.HSET, "acl", acls.size(), acl.encode());
      raise("aclMaxId", acls.size());
    }
    return requireNonNull(acls.get(acl));
  }

  /** Returns the number of inodes. */
  long finish(VolumeSettings settings) {
    flush();
    hardLinks.forEach(
        (inode, byParent) -> {
          int links = byParent.values().stream().mapToInt(Integer::intValue).sum();
          add(
              Command.SET,
              "i" + inode,
              (Object) new RedisMetadata(env, redis).inodeRecord(inode).linked(links, 0).encode());
          byParent.forEach((parent, count) -> add(Command.HSET, "p" + inode, parent, count));
        });
    slices
        .keys()
        .filter(id -> slices.get(id, REFERENCES) > 1)
        .forEach(
            id ->
                add(
                    Command.HSET,
                    SliceRef.COUNTS_KEY,
                    new SliceRef(id, (int) slices.get(id, SIZE)).field(),
                    slices.get(id, REFERENCES) - 1));
    counters.forEach((counter, value) -> add(Command.SET, counter, value));
    add(Command.SET, "usedSpace", total.spaceBytes());
    add(Command.SET, "totalInodes", total.inodes());
    flush();
    redis.call(Command.SET, Superblock.SETTINGS_KEY, settings.toJson());
    if (!history.equals(redis.history())) {
      redis.call(Command.DEL, Superblock.SETTINGS_KEY);
      throw interruption();
    }
    return total.inodes();
  }

  /** Takes away what was written, so that the next attempt finds the database empty again. */
  void undo() {
    try {
      if (new Superblock(redis).find().isEmpty()) {
        redis.scanKeys(
            "*",
            keys ->
                redis.callAll(
                    keys.stream().map(key -> RedisClient.Call.of(Command.DEL, key)).toList()));
      }
    } catch (LarderException e) {
      LoggerFactory.getLogger(DumpLoader.class)
          .warn("empty the database before the next attempt: {}", e.getMessage());
    }
  }

  private void add(Command command, String key, Object... arguments) {
    batch.add(RedisClient.Call.of(command, key, arguments));
    if (batch.size() >= RedisClient.PAGE) {
      flush();
    }
  }

  private void flush() {
    redis.callAll(batch);
    batch.clear();
    if (!history.equals(redis.history())) {
      throw interruption();
    }
  }

  private LarderException interruption() {
    return new LarderException(
        Reason.METADATA_UNAVAILABLE,
        "Redis at "
            + redis.url()
            + " restarted or failed over, and may have lost a part; load it again");
  }
}
