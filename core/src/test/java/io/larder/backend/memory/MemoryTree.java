package io.larder.backend.memory;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.XattrAction;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataWriter;
import java.time.Instant;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;
import java.util.function.LongConsumer;

/**
 * The names, attributes and extents of a {@link MemoryVolume}. Each method validates before it
 * changes anything, so a refused call has no effect.
 */
final class MemoryTree {
  static final long ROOT = 1;

  final Map<Long, MemoryNode> nodes = new TreeMap<>();
  private final InstantSource clock;
  private final LongConsumer onChange;
  private long lastInode = ROOT;

  MemoryTree(InstantSource clock, LongConsumer onChange) {
    this.clock = clock;
    this.onChange = onChange;
    var top = new NewNode(FileType.DIRECTORY, 0777, 0, 0, 0, 0, NewNode.NO_TARGET);
    nodes.put(ROOT, new MemoryNode(ROOT, ROOT, top, clock.instant()));
  }

  private static void require(boolean condition, Reason otherwise) {
    if (!condition) {
      throw new LarderException(otherwise, "refused: " + otherwise);
    }
  }

  MemoryNode node(long inode) {
    require(nodes.containsKey(inode), Reason.NO_SUCH_ENTRY);
    return nodes.get(inode);
  }

  private MemoryNode directory(long inode) {
    require(node(inode).isDirectory(), Reason.NOT_A_DIRECTORY);
    return node(inode);
  }

  private MemoryNode file(long inode) {
    require(!node(inode).isDirectory(), Reason.IS_A_DIRECTORY);
    require(node(inode).type == FileType.FILE, Reason.INVALID_INPUT);
    return node(inode);
  }

  private Attributes changed(MemoryNode node) {
    node.changed = clock.instant();
    onChange.accept(node.inode);
    return node.attributes();
  }

  private void attach(MemoryNode directory, Name name, MemoryNode node) {
    directory.children.put(name, node);
    directory.links += node.isDirectory() ? 1 : 0;
    directory.modify(clock.instant());
    changed(directory);
    node.parent = node.parent == 0 ? 0 : directory.inode;
    changed(node);
  }

  private void detach(MemoryNode directory, Name name) {
    directory.links -= directory.children.remove(name).isDirectory() ? 1 : 0;
    directory.modify(clock.instant());
    changed(directory);
  }

  Attributes create(long parent, Name name, NewNode wanted) {
    MemoryNode directory = directory(parent);
    require(!directory.children.containsKey(name), Reason.EXISTS);
    var node = new MemoryNode(++lastInode, parent, wanted, clock.instant());
    nodes.put(node.inode, node);
    attach(directory, name, node);
    return node.attributes();
  }

  Attributes link(long inode, long parent, Name name) {
    MemoryNode directory = directory(parent);
    MemoryNode node = node(inode);
    require(!directory.children.containsKey(name), Reason.EXISTS);
    require(!node.isDirectory(), Reason.NOT_PERMITTED);
    require(node.links > 0, Reason.NO_SUCH_ENTRY);
    node.links++;
    node.parent = 0;
    attach(directory, name, node);
    return node.attributes();
  }

  /** Removes a name. A regular file that has lost its last link stays in {@link #nodes}. */
  List<Attributes> remove(long parent, Name name, boolean isDirectory) {
    MemoryNode directory = directory(parent);
    MemoryNode node = directory.children.get(name);
    require(node != null, Reason.NO_SUCH_NAME);
    requireRemovable(node, isDirectory);
    detach(directory, name);
    node.links = node.isDirectory() ? 0 : node.links - 1;
    if (node.links == 0) {
      node.xattrs.clear();
      if (node.type != FileType.FILE) {
        nodes.remove(node.inode);
      }
    }
    return List.of(changed(node));
  }

  private static void requireRemovable(MemoryNode node, boolean asDirectory) {
    require(
        node.isDirectory() == asDirectory,
        node.isDirectory() ? Reason.IS_A_DIRECTORY : Reason.NOT_A_DIRECTORY);
    require(node.children.isEmpty(), Reason.NOT_EMPTY);
  }

  List<Attributes> rename(long from, Name oldName, long to, Name newName, RenameMode mode) {
    MemoryNode source = directory(from);
    MemoryNode target = directory(to);
    MemoryNode node = source.children.get(oldName);
    MemoryNode other = target.children.get(newName);
    require(node != null, Reason.NO_SUCH_NAME);
    require(other == null || mode != RenameMode.NO_REPLACE, Reason.EXISTS);
    require(other != null || mode != RenameMode.EXCHANGE, Reason.NO_SUCH_NAME);
    if (node.equals(other)) {
      return List.of(node.attributes());
    }
    require(!isWithin(target, node), Reason.INVALID_INPUT);
    var relinked = new ArrayList<Attributes>();
    if (mode == RenameMode.EXCHANGE) {
      require(!isWithin(source, other), Reason.INVALID_INPUT);
      detach(target, newName);
      detach(source, oldName);
      attach(source, oldName, other);
      relinked.add(other.attributes());
    } else {
      if (other != null) {
        relinked.addAll(remove(to, newName, node.isDirectory()));
      }
      detach(source, oldName);
    }
    attach(target, newName, node);
    relinked.addFirst(node.attributes());
    return relinked;
  }

  private boolean isWithin(MemoryNode directory, MemoryNode ancestor) {
    return directory.equals(ancestor)
        || (directory.inode != ROOT && isWithin(node(directory.parent), ancestor));
  }

  Attributes setAttributes(long inode, AttributeChange change) {
    MemoryNode node = change.lengthBytes() == null ? node(inode) : file(inode);
    if (change.lengthBytes() != null && change.lengthBytes() != node.lengthBytes) {
      node.erase(change.lengthBytes(), Long.MAX_VALUE);
      node.lengthBytes = change.lengthBytes();
      node.modify(Objects.requireNonNullElse(change.modified(), clock.instant()));
    } else {
      node.modified = Objects.requireNonNullElse(change.modified(), node.modified);
    }
    node.mode = Objects.requireNonNullElse(change.mode(), node.mode);
    node.uid = Objects.requireNonNullElse(change.uid(), node.uid);
    node.gid = Objects.requireNonNullElse(change.gid(), node.gid);
    node.accessed = Objects.requireNonNullElse(change.accessed(), node.accessed);
    return changed(node);
  }

  Attributes commit(long inode, List<Extent> extents, Instant modified) {
    MemoryNode file = file(inode);
    extents.forEach(file::put);
    file.modify(modified);
    return changed(file);
  }

  Attributes allocate(long inode, Allocation range) {
    MemoryNode file = file(inode);
    long end = range.offset() + range.lengthBytes();
    if (range.erases()) {
      file.erase(range.offset(), end);
    }
    file.lengthBytes = Math.max(file.lengthBytes, range.keepsSize() ? 0 : end);
    return commit(inode, List.of(), clock.instant());
  }

  MetadataWriter.Copy copy(long sourceInode, long from, long targetInode, long to, long wanted) {
    MemoryNode source = file(sourceInode);
    MemoryNode target = file(targetInode);
    long count = Math.min(wanted, source.lengthBytes - from);
    if (count <= 0) {
      return new MetadataWriter.Copy(target.attributes(), 0);
    }
    List<Extent> moved =
        source.extents(from, from + count).stream()
            .map(
                part ->
                    new Extent(
                        part.fileOffset() - from + to,
                        part.lengthBytes(),
                        part.block(),
                        part.blockOffset()))
            .toList();
    target.erase(to, to + count);
    target.lengthBytes = Math.max(target.lengthBytes, to + count);
    return new MetadataWriter.Copy(commit(targetInode, moved, clock.instant()), count);
  }

  Attributes changeXattr(long inode, Name name, XattrAction action, byte[] value) {
    MemoryNode node = node(inode);
    boolean exists = node.xattrs.containsKey(name);
    require(!exists || action != XattrAction.CREATE, Reason.EXISTS);
    require(
        exists || action == XattrAction.CREATE || action == XattrAction.SET, Reason.NO_SUCH_XATTR);
    node.xattrs.compute(name, (_, _) -> action == XattrAction.REMOVE ? null : value);
    return changed(node);
  }
}
