package io.larder.backend.volume.claim;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.DataWriter;
import io.larder.backend.volume.meta.IdAllocator;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import java.util.List;

/** Changes a volume without a mount. It cannot delete files, because that needs a session. */
record TreeEditor(MetaReader metadata, TreeWriter tree, DataWriter data, IdAllocator inodes) {
  /**
   * Ignores all notifications: only new files are written, so nothing is freed and nothing needs
   * compaction.
   */
  private static final class NoFollowUpWork implements DataWriter.CommitListener {
    @Override
    public void freed(List<SliceRef> slices) {}

    @Override
    public void chunkGrew(long inode, long index, int records) {}
  }

  static TreeEditor withoutSession(Volume volume) {
    MetaWriter writer = volume.newWriterWithoutSession();
    return new TreeEditor(
        volume.metadata(),
        writer.tree(),
        writer.data(new NoFollowUpWork()),
        new IdAllocator(volume.incarnations(), VolumeCounter.INODE));
  }

  Attributes create(long directory, Name name, NewNode node) {
    return tree.create(null, directory, name, inodes.next(), node);
  }

  /**
   * Creates a directory owned by root unless the name exists. Returns whichever node has the name.
   */
  Attributes ensureDirectory(long parent, Name name, int mode) {
    return metadata
        .lookup(parent, name)
        .orElseGet(
            () -> {
              try {
                return create(
                    parent,
                    name,
                    new NewNode(FileType.DIRECTORY, mode, 0, 0, 0, 0, NewNode.NO_TARGET));
              } catch (LarderException e) {
                return metadata.lookup(parent, name).orElseThrow(() -> e);
              }
            });
  }

  boolean removeIfEmpty(long parent, Name name) {
    return TreeRemoval.removeIfEmpty(tree, parent, name);
  }
}
