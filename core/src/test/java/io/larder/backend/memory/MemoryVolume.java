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
 * What Redis and the bucket hold of a volume with no trash, quotas or ACLs. {@link MemoryClient}
 * uses it as a mount would. It takes no locks: its {@link Network} must make one call at a time.
 */
public final class MemoryVolume {
  private record Answered(long sequence, Class<?> kind, Object result) {}

  final int blockBytes;
  final MemoryTree tree;
  final MemoryLocks locks = new MemoryLocks();

  /** Each watcher's inodes that have changed since it last asked. */
  final List<List<Long>> unreported = new CopyOnWriteArrayList<>();

  /** The files with no link, and the session that must discard each. */
  final Map<Long, Long> unlinked = new TreeMap<>();

  private final Map<String, Answered> lanes = new HashMap<>();
  private final Map<BlockKey, byte[]> blocks = new HashMap<>();
  private long lastId;

  public MemoryVolume(InstantSource clock, int blockBytes) {
    this.blockBytes = blockBytes;
    this.tree = new MemoryTree(clock, inode -> unreported.forEach(inodes -> inodes.add(inode)));
  }

  /** For a session, a slice or a lane. */
  public long newId() {
    return ++lastId;
  }

  /** Makes a change, unless its lane has made it already. A refusal is not remembered. */
  @SuppressWarnings("unchecked")
  <T> T once(RequestId id, Supplier<T> change) {
    Answered last = lanes.get(id.lane());
    if (last != null && last.sequence() == id.sequence()) {
      if (!last.kind().equals(change.getClass())) {
        throw new AssertionError("two different changes have the id " + id);
      }
      return (T) last.result();
    } else if (last != null && last.sequence() > id.sequence()) {
      throw new LarderException(Reason.INTERRUPTED, "a later request has overtaken this one");
    }
    T result = change.get();
    lanes.put(id.lane(), new Answered(id.sequence(), change.getClass(), result));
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

  /** As {@code gc --delete} would, if all blocks were old enough. */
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

  /** A file as it is stored, which is what any new mount would read. */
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

  /** Every inode, with or without a name. */
  public List<Attributes> inodes() {
    return tree.nodes.values().stream().map(MemoryNode::attributes).toList();
  }

  public int lockCount() {
    return locks.count();
  }
}
