package io.larder.backend.volume.claim;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.XattrAction;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;

/**
 * Copies a tree's metadata. The copies refer to the same slices, so no object is read or written.
 * It takes no snapshot, so a file that changes meanwhile may be copied in either state.
 */
final class TreeCopy {
  private sealed interface Step {}

  private record Fill(long source, long target) implements Step {}

  /**
   * Copies a directory's own attributes, after its entries. Creating entries would change its
   * times, and they would inherit its default ACL.
   */
  private record Finish(long source, long target) implements Step {}

  private final Volume volume;
  private final MetaReader metadata;
  private final TreeEditor editor;
  private final Deque<Step> steps = new ArrayDeque<>();

  /** Maps each source file that has several links to its copy. */
  private final Map<Long, Long> copies = new HashMap<>();

  /** The temporary directory that holds the target. It is never copied. */
  private long temporary;

  TreeCopy(Volume volume, TreeEditor editor) {
    this.volume = volume;
    this.metadata = volume.metadata();
    this.editor = editor;
  }

  /**
   * Copies into {@code target}, an empty directory. If the target is inside the source, it is left
   * out of the copy.
   */
  void copy(long source, long target) {
    temporary = metadata.attributes(target).parent();
    if (volume.settings().hasAcls()) {
      editor.tree().setAcl(null, target, true, Optional.empty(), false);
      editor.tree().setAcl(null, target, false, Optional.empty(), false);
    }
    steps.push(new Fill(source, target));
    while (!steps.isEmpty()) {
      switch (steps.pop()) {
        case Fill fill -> {
          steps.push(new Finish(fill.source(), fill.target()));
          metadata.forEachPage(
              fill.source(), page -> page.forEach(child -> copyEntry(child, fill.target())));
        }
        case Finish finish ->
            metadata.find(finish.source()).ifPresent(node -> copyAttributes(node, finish.target()));
      }
    }
    if (metadata.attributes(source).parent() >= VolumeTree.TRASH) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY, "the source was deleted, and has given only a part");
    }
  }

  private void copyEntry(MetaReader.Child child, long directory) {
    try {
      child
          .node()
          .filter(_ -> child.inode() != temporary)
          .ifPresent(node -> copyNode(node, directory, child.name()));
    } catch (LarderException e) {
      // EXISTS only means that the listing repeated an entry. Any other error fails the attempt,
      // including the deletion of a file while it is being copied.
      if (e.reason() != Reason.EXISTS) {
        throw e;
      }
    }
  }

  private void copyNode(InodeRecord node, long directory, Name name) {
    Attributes source = node.attributes();
    Long earlier = copies.get(source.inode());
    if (earlier != null) {
      editor.tree().link(null, earlier, directory, name);
      return;
    }
    Name linkTarget =
        source.type() == FileType.SYMLINK
            ? new Name(metadata.linkTarget(source.inode()))
            : NewNode.NO_TARGET;
    long target =
        editor
            .create(
                directory,
                name,
                new NewNode(
                    source.type(),
                    source.mode(),
                    0,
                    source.uid(),
                    source.gid(),
                    source.device(),
                    linkTarget))
            .inode();
    if (source.type() == FileType.DIRECTORY) {
      steps.push(new Fill(source.inode(), target));
      return;
    } else if (source.type() == FileType.FILE) {
      copyContents(source, target);
    }
    if (source.links() > 1) {
      copies.put(source.inode(), target);
    }
    copyAttributes(node, target);
  }

  /** Copies chunk by chunk, so that the holes of a huge sparse file are skipped. */
  private void copyContents(Attributes source, long target) {
    metadata
        .chunkIndexes(source.inode(), source.lengthBytes())
        .map(index -> index * Slice.CHUNK_BYTES)
        .forEach(
            offset ->
                editor
                    .data()
                    .copy(
                        null,
                        source.inode(),
                        offset,
                        target,
                        offset,
                        Math.min(Slice.CHUNK_BYTES, source.lengthBytes() - offset)));
  }

  private void copyAttributes(InodeRecord node, long target) {
    Attributes source = node.attributes();
    for (Name name : metadata.xattrNames(source.inode(), false)) {
      if (!name.equals(ClaimDirectories.OWNER_TAG)) {
        metadata
            .xattr(source.inode(), name)
            .ifPresent(
                value -> editor.tree().changeXattr(null, target, name, XattrAction.SET, value));
      }
    }
    metadata
        .acl(node.accessAcl())
        .ifPresent(acl -> editor.tree().setAcl(null, target, false, Optional.of(acl), false));
    metadata
        .acl(node.defaultAcl())
        .ifPresent(acl -> editor.tree().setAcl(null, target, true, Optional.of(acl), false));
    editor
        .data()
        .setAttributes(
            null,
            target,
            new AttributeChange(
                source.type() == FileType.SYMLINK ? null : source.mode(),
                source.uid(),
                source.gid(),
                source.accessed(),
                source.modified(),
                source.type() == FileType.FILE ? source.lengthBytes() : null),
            false);
  }
}
