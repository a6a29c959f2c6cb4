package io.larder.backend.memory;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.BlockKey;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.spi.Extent;
import java.time.InstantSource;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Supplier;
import java.util.stream.Collectors;

/**
 * An in-memory fake of what Redis and the object store hold for a volume without trash, quotas or
 * ACLs. {@link MemoryClient} and {@link MemoryMetadataReader} use it as a mount would. It is not
 * thread-safe, so its {@link Network} must make one call at a time.
 */
public final class MemoryVolume {
  private record LastRequest(long sequence, Class<?> kind, Object result) {}

  final int blockBytes;
  final MemoryTree tree;
  final MemoryLocks locks = new MemoryLocks();

  /** For each watcher, the inodes that have changed since it last polled. */
  final List<List<Long>> unreported = new CopyOnWriteArrayList<>();

  /** The files that have no links, each with the session that must discard it. */
  final Map<Long, Long> unlinked = new TreeMap<>();

  private final Map<String, LastRequest> slots = new HashMap<>();
  private final Map<BlockKey, byte[]> blocks = new HashMap<>();
  private long lastId;

  public MemoryVolume(InstantSource clock, int blockBytes) {
    this.blockBytes = blockBytes;
    this.tree = new MemoryTree(clock, inode -> unreported.forEach(inodes -> inodes.add(inode)));
  }

  /** Returns a new id for a session, a slice or a request slot. */
  public long newId() {
    return ++lastId;
  }

  /**
   * Applies a change, or returns its recorded result if the request is a repeat. A refusal is not
   * recorded.
   */
  @SuppressWarnings("unchecked")
  <T> T once(RequestId id, Supplier<T> change) {
    LastRequest last = slots.get(id.slot());
    if (last != null && last.sequence() == id.sequence()) {
      if (!last.kind().equals(change.getClass())) {
        throw new AssertionError("two different changes have the id " + id);
      }
      return (T) last.result();
    } else if (last != null && last.sequence() > id.sequence()) {
      throw new LarderException(Reason.INTERRUPTED, "a later request has overtaken this one");
    }
    T result = change.get();
    slots.put(id.slot(), new LastRequest(id.sequence(), change.getClass(), result));
    return result;
  }

  void putBlock(BlockKey key, byte[] bytes) {
    byte[] before = blocks.put(key, bytes);
    if (before != null && !Arrays.equals(before, bytes)) {
      throw new AssertionError("the block " + key + " was stored again with other bytes");
    }
  }

  byte[] block(BlockKey key) {
    byte[] bytes = blocks.get(key);
    if (bytes == null) {
      throw new LarderException(Reason.OBJECT_MISSING, "there is no block " + key);
    }
    return bytes;
  }

  boolean hasBlock(BlockKey key) {
    return blocks.containsKey(key);
  }

  /**
   * Deletes the blocks that no file refers to, as {@code gc --delete} would if they were old
   * enough.
   */
  public void deleteUncommittedBlocks() {
    blocks
        .keySet()
        .retainAll(tree.nodes.values().stream().flatMap(node -> blocksOf(node).stream()).toList());
  }

  void deleteBlock(BlockKey key) {
    blocks.remove(key);
  }

  void discard(long session, long inode) {
    if (unlinked.remove(inode, session)) {
      Set<BlockKey> freed = blocksOf(tree.nodes.remove(inode));
      tree.nodes.values().forEach(other -> freed.removeAll(blocksOf(other)));
      freed.forEach(blocks::remove);
    }
  }

  private static Set<BlockKey> blocksOf(MemoryNode node) {
    return node.extents(0, Long.MAX_VALUE).stream().map(Extent::block).collect(Collectors.toSet());
  }

  /** Returns a file's stored contents, which is what a new mount would read. */
  public byte[] contentOf(long inode) {
    MemoryNode file = tree.node(inode);
    byte[] content = new byte[Math.toIntExact(file.lengthBytes)];
    for (Extent extent : file.extents(0, file.lengthBytes)) {
      System.arraycopy(
          block(extent.block()),
          extent.blockOffset(),
          content,
          (int) extent.fileOffset(),
          extent.lengthBytes());
    }
    return content;
  }

  /** Returns every inode, including those that have no name. */
  public List<Attributes> inodes() {
    return tree.nodes.values().stream().map(MemoryNode::attributes).toList();
  }

  public int lockCount() {
    return locks.count();
  }
}
