package io.larder.backend.volume.seal.source;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.SliceReader;
import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.sealed.Piece;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;

/**
 * A directory of the volume that gets the image. A chunk's records are read together with its
 * file's attributes, and slices never change, so every read is of exactly the listed state.
 */
public final class VolumeSource implements SealSource {
  private final Volume volume;
  private final SliceReader slices;
  private final String path;
  private final Attributes top;

  /** The rights of the owning group in each ACL, by its id. */
  private final Map<Integer, Integer> groupRights = new ConcurrentHashMap<>();

  public VolumeSource(Volume volume, SliceReader slices, String path, boolean followsLinks) {
    this.volume = volume;
    this.slices = slices;
    this.path = Path.of("/", path).normalize().toString();
    this.top = PathWalk.resolve(volume.metadataReader(), VolumeTree.ROOT, path, followsLinks);
    if (top.type() != FileType.DIRECTORY) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, "'" + path + "' is not a directory");
    }
  }

  @Override
  public String describe() {
    return path;
  }

  @Override
  public SourceNode top() {
    return nodeOf(Name.of(""), volume.metadata().inodeRecord(top.inode()));
  }

  @Override
  public void list(Located directory, Consumer<SourceNode> visitor) {
    try {
      volume
          .metadata()
          .forEachPage(
              directory.node().id(),
              page ->
                  page.forEach(
                      child ->
                          child
                              .node()
                              .ifPresent(node -> visitor.accept(nodeOf(child.name(), node)))));
    } catch (LarderException e) {
      throw e.reason() == Reason.NO_SUCH_ENTRY ? SealSource.changed(directory.pathText()) : e;
    }
  }

  /**
   * With an ACL, the mode's bits for the group are the mask. An image has no ACLs, so there those
   * bits would give the owning group rights that only named users had.
   */
  private int modeWithoutAcl(InodeRecord node) {
    int group =
        groupRights.computeIfAbsent(
            node.accessAcl(), id -> volume.metadata().acl(id).map(Acl::group).orElse(07));
    return node.attributes().mode() & (~070 | (group << 3));
  }

  private SourceNode nodeOf(Name name, InodeRecord record) {
    Attributes node = record.attributes();
    return new SourceNode(
        name,
        node.type(),
        modeWithoutAcl(record),
        node.uid(),
        node.gid(),
        node.modified(),
        node.lengthBytes(),
        node.device(),
        node.links() > 1,
        node.inode(),
        node.type() == FileType.SYMLINK
            ? volume.metadata().linkTarget(node.inode())
            : SourceNode.NO_DETAIL,
        stampOf(node),
        true);
  }

  private Piece.Stamp stampOf(Attributes node) {
    return Piece.Stamp.of(
        volume.uuid() + " " + node.inode(), node.lengthBytes(), node.modified(), node.changed());
  }

  /** The range lies in one chunk, as it is one piece of the file. */
  @Override
  public Content read(Located file, long offset, MemorySegment into) {
    long index = offset / Slice.CHUNK_BYTES;
    List<MetaReader.Chunk> found = volume.metadata().chunks(List.of(file.node().id()), index);
    if (found.isEmpty() || !stampOf(found.getFirst().attributes()).equals(file.node().stamp())) {
      throw SealSource.changed(file.pathText());
    }
    List<SliceRange> ranges =
        SliceRange.within(
            Slice.overlay(found.getFirst().records()),
            new SliceRange.Owner(file.node().id(), index),
            offset,
            offset + into.byteSize());
    if (ranges.isEmpty()) {
      return new Content.Hole();
    }
    slices.read(ranges, offset, into);
    return new Content.Stored(ranges);
  }
}
