package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.Hashing;
import io.larder.base.LongTable;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisClient.Call;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.ObjLongConsumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import redis.clients.jedis.Protocol.Command;

/** Scans a volume's keys with SCAN and HSCAN, and pipelines the reads for each page. */
final class RedisScanner implements MetaScanner {
  private static final Pattern INODE_KEY = Pattern.compile("i\\d{1,19}");
  private static final Pattern CHUNK_KEY = Pattern.compile("c(\\d{1,18})_(\\d{1,10})");

  /** Pages of extended attributes are small, because each value may take 64 KiB. */
  private static final int XATTRS_PER_PAGE = 16;

  private record ChunkKey(String name, long inode, long index) {
    static Optional<ChunkKey> parse(String name) {
      return Optional.of(CHUNK_KEY.matcher(name))
          .filter(Matcher::matches)
          .map(
              parts ->
                  new ChunkKey(
                      name, Long.parseLong(parts.group(1)), Long.parseLong(parts.group(2))));
    }

    /** A hash that is never 0, which a {@link LongTable} cannot hold. */
    long fingerprint() {
      return Hashing.mix(Hashing.mix(0, inode), index) | 1;
    }
  }

  private final RedisClient redis;

  RedisScanner(RedisClient redis) {
    this.redis = redis;
  }

  @Override
  public void forEachInode(LongConsumer visitor) {
    redis.scanKeys(
        "i*",
        keys ->
            keys.stream()
                .filter(INODE_KEY.asMatchPredicate())
                .forEach(key -> visitor.accept(Long.parseLong(key.substring(1)))));
  }

  @Override
  public void forEachChunk(Consumer<StoredChunk> visitor) {
    var seen = new LongTable(0); // SCAN may return a key twice.
    redis.scanKeys(
        "c*_*",
        keys ->
            visitChunks(
                keys.stream()
                    .flatMap(key -> ChunkKey.parse(key).stream())
                    .filter(key -> seen.add(key.fingerprint()))
                    .toList(),
                visitor));
  }

  private void visitChunks(List<ChunkKey> page, Consumer<StoredChunk> visitor) {
    var calls = new ArrayList<Call>();
    for (ChunkKey key : page) {
      calls.add(Call.of(Command.LRANGE, key.name(), 0, -1));
      calls.add(Call.of(Command.EXISTS, RedisKeys.inode(key.inode())));
    }
    Iterator<RedisReply> replies = redis.callAll(calls).iterator();
    for (ChunkKey key : page) {
      List<Slice> records = RedisValues.chunkRecords(key.inode(), replies.next());
      boolean isOrphan = replies.next().number() == 0;
      visitor.accept(new StoredChunk(key.inode(), key.index(), records, isOrphan));
    }
  }

  @Override
  public void forEachDelayedSlices(Consumer<DelayedSlices> visitor) {
    redis.scanHash(
        RedisKeys.DELAYED_SLICES,
        (field, items) -> {
          String id = field.text();
          String seconds = id.substring(id.indexOf('_') + 1);
          OptionalLong removed =
              seconds.matches("\\d{1,18}")
                  ? OptionalLong.of(Long.parseLong(seconds))
                  : OptionalLong.empty();
          visitor.accept(new DelayedSlices(id, removed, RedisValues.delayedSlices(items.bytes())));
        });
  }

  @Override
  public void forEachReferenceCount(ObjLongConsumer<SliceRef> visitor) {
    redis.scanHash(
        RedisKeys.SLICE_REFERENCES,
        (field, count) ->
            RedisValues.sliceOfField(field.text())
                .ifPresent(slice -> visitor.accept(slice, count.number() + 1)));
  }

  @Override
  public void forEachUnlinkedFile(LongConsumer visitor) {
    for (long session : numbersIn(RedisKeys.SESSIONS)) {
      redis
          .call(Command.SMEMBERS, RedisKeys.unlinkedFiles(session))
          .list()
          .forEach(inode -> visitor.accept(inode.number()));
    }
  }

  @Override
  public List<Long> detachedDirectories() {
    return numbersIn(RedisKeys.DETACHED_DIRECTORIES);
  }

  private List<Long> numbersIn(String sortedSet) {
    return redis.call(Command.ZRANGE, sortedSet, 0, -1).list().stream()
        .map(RedisReply::number)
        .toList();
  }

  @Override
  public boolean hasCleanupWork() {
    return Stream.of(
            RedisKeys.entries(VolumeTree.TRASH), RedisKeys.DELETED_FILES, RedisKeys.DELAYED_SLICES)
        .anyMatch(this::exists);
  }

  private boolean exists(String key) {
    return redis.call(Command.EXISTS, key).number() > 0;
  }

  @Override
  public Map<VolumeCounter, Long> counters(VolumeCounter... counters) {
    List<RedisReply> stored = redis.getAll(Stream.of(counters).map(RedisKeys::of).toList());
    var values = new EnumMap<VolumeCounter, Long>(VolumeCounter.class);
    for (int i = 0; i < counters.length; i++) {
      values.put(counters[i], stored.get(i).number());
    }
    return values;
  }

  @Override
  public String nameOf(VolumeCounter counter) {
    return RedisKeys.of(counter);
  }

  @Override
  public Optional<SpaceUsage> directoryStatistics(long directory) {
    List<RedisReply> stored =
        redis.callAll(
            RedisKeys.DIRECTORY_STATISTICS.stream()
                .map(key -> Call.of(Command.HGET, key, directory))
                .toList());
    return stored.stream().anyMatch(RedisReply::isNil)
        ? Optional.empty()
        : Optional.of(
            new SpaceUsage(stored.get(0).number(), stored.get(1).number(), stored.get(2).number()));
  }

  @Override
  public boolean hasLinkTarget(long inode) {
    return exists(RedisKeys.linkTarget(inode));
  }

  @Override
  public List<Slice> chunkRecords(long inode, long index) {
    return RedisValues.chunkRecords(
        inode, redis.call(Command.LRANGE, RedisKeys.chunk(inode, index), 0, -1));
  }

  @Override
  public List<NodeContents> contentsOf(List<Attributes> nodes) {
    var calls = new ArrayList<Call>();
    for (Attributes node : nodes) {
      calls.add(
          Call.of(Command.HSCAN, RedisKeys.xattrs(node.inode()), 0, "COUNT", XATTRS_PER_PAGE));
      calls.add(
          node.type() == FileType.SYMLINK
              ? Call.of(Command.GET, RedisKeys.linkTarget(node.inode()))
              : Call.of(Command.LRANGE, RedisKeys.chunk(node.inode(), 0), 0, -1));
    }
    Iterator<RedisReply> replies = redis.callAll(calls).iterator();
    var contents = new ArrayList<NodeContents>(nodes.size());
    for (Attributes node : nodes) {
      List<RedisReply> scan = replies.next().list();
      boolean hasMore = !scan.getFirst().text().equals("0");
      contents.add(
          new PrefetchedContents(redis, node.inode(), scan.get(1).list(), hasMore, replies.next()));
    }
    return contents;
  }

  /**
   * A node's contents, as far as one round trip has read them.
   *
   * @param xattrs the first page of extended attributes, as alternating names and values
   * @param body the target of a symbolic link, or else the first chunk
   */
  private record PrefetchedContents(
      RedisClient redis,
      long inode,
      List<RedisReply> xattrs,
      boolean hasMoreXattrs,
      RedisReply body)
      implements NodeContents {
    @Override
    public byte[] linkTarget() {
      return body.isNil() ? new byte[0] : body.bytes();
    }

    @Override
    public List<Slice> firstChunk() {
      return RedisValues.chunkRecords(inode, body);
    }

    @Override
    public boolean hasXattrs() {
      return hasMoreXattrs || !xattrs.isEmpty();
    }

    @Override
    public void forEachXattr(BiConsumer<byte[], byte[]> visitor) {
      if (hasMoreXattrs) {
        redis.scanHash(
            RedisKeys.xattrs(inode),
            XATTRS_PER_PAGE,
            (name, value) -> visitor.accept(name.bytes(), value.bytes()));
      } else {
        for (int i = 0; i < xattrs.size(); i += 2) {
          visitor.accept(xattrs.get(i).bytes(), xattrs.get(i + 1).bytes());
        }
      }
    }
  }
}
