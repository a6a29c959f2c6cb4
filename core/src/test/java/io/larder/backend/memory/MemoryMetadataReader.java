package io.larder.backend.memory;

import io.larder.backend.memory.Network.Kind;
import io.larder.backend.volume.meta.ChangeFeed;
import io.larder.backend.volume.meta.ChangePoller;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Origin;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.InodeWatcher;
import io.larder.vfs.spi.MetadataReader;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.function.Supplier;

/** Reads the metadata and the blocks of a {@link MemoryVolume}, for one client. */
public final class MemoryMetadataReader implements MetadataReader, Origin {
  /** Pages are small, so that even small directories have several. */
  private static final int PAGE_ENTRIES = 3;

  private final Environment env;
  private final MemoryVolume volume;
  private final Network network;

  public MemoryMetadataReader(Environment env, MemoryVolume volume, Network network) {
    this.env = env;
    this.volume = volume;
    this.network = network;
  }

  private <T> T query(Supplier<T> call) {
    return network.send(Kind.QUERY, 0, call);
  }

  private Map<Name, MemoryNode> childrenOf(long directory) {
    MemoryNode node = volume.tree.nodes.get(directory);
    return node == null ? Map.of() : node.children;
  }

  @Override
  public long root() {
    return MemoryTree.ROOT;
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    return query(
        () -> Optional.ofNullable(childrenOf(directory).get(name)).map(MemoryNode::attributes));
  }

  @Override
  public Attributes attributes(long inode) {
    return network.send(Kind.QUERY, inode, () -> volume.tree.node(inode).attributes());
  }

  /** The cursor is the last name of the previous page. */
  @Override
  public DirPage list(long directory, String cursor) {
    return query(
        () -> {
          List<DirEntry> entries =
              childrenOf(directory).entrySet().stream()
                  .map(child -> new DirEntry(child.getKey(), child.getValue().attributes()))
                  .filter(entry -> entry.name().toString().compareTo(cursor) > 0)
                  .sorted(Comparator.comparing(entry -> entry.name().toString()))
                  .limit(PAGE_ENTRIES)
                  .toList();
          return new DirPage(
              entries,
              entries.size() < PAGE_ENTRIES
                  ? Optional.empty()
                  : Optional.of(entries.getLast().name().toString()));
        });
  }

  @Override
  public ChunkLayout layout(long inode, long chunk) {
    return query(() -> layoutOf(volume.tree.node(inode), chunk));
  }

  @Override
  public List<ChunkLayout> firstLayouts(List<Long> inodes) {
    return query(
        () ->
            inodes.stream()
                .filter(volume.tree.nodes::containsKey)
                .map(inode -> layoutOf(volume.tree.node(inode), 0))
                .toList());
  }

  private static ChunkLayout layoutOf(MemoryNode file, long chunk) {
    long start = chunk * ChunkLayout.CHUNK_BYTES;
    return new ChunkLayout(file.attributes(), file.extents(start, start + ChunkLayout.CHUNK_BYTES));
  }

  @Override
  public Runnable watch(InodeWatcher watcher) {
    return new ChangePoller(env, Feed::new, watcher)::close;
  }

  @Override
  public byte[] linkTarget(long inode) {
    return query(() -> volume.tree.node(inode).target.bytes());
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return query(() -> Optional.ofNullable(xattrsOf(inode).get(name)));
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return query(() -> List.copyOf(xattrsOf(inode).keySet()));
  }

  private Map<Name, byte[]> xattrsOf(long inode) {
    MemoryNode node = volume.tree.nodes.get(inode);
    return node == null ? Map.of() : node.xattrs;
  }

  @Override
  public boolean hasAcls() {
    return false;
  }

  @Override
  public Usage usage(long inode) {
    return Usage.UNKNOWN;
  }

  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    byte[] block = network.send(Kind.DOWNLOAD, 0, () -> volume.block(key));
    into.copyFrom(MemorySegment.ofArray(block).asSlice(offset, into.byteSize()));
  }

  @Override
  public boolean readsRanges() {
    return true;
  }

  /** Reports changes as Redis does, to a client that polls. */
  private final class Feed implements ChangeFeed {
    private final List<Long> changed = new CopyOnWriteArrayList<>();

    Feed() {
      volume.unreported.add(changed);
    }

    @Override
    public boolean poll(Duration timeout, Consumer<List<Long>> reports) {
      Optional<List<Long>> response = env.within(timeout, () -> query(() -> List.copyOf(changed)));
      response.ifPresent(inodes -> changed.subList(0, inodes.size()).clear());
      response.ifPresent(reports);
      return response.isPresent();
    }

    @Override
    @SuppressWarnings("ReferenceEquality")
    public void close() {
      volume.unreported.removeIf(inodes -> inodes == changed);
    }
  }
}
