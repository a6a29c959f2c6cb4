package io.larder.backend.volume.tree;

import io.larder.backend.volume.Session;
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
import java.util.function.LongSupplier;

/** Changes a volume without a mount. It cannot delete files, because that needs a session. */
public record TreeEditor(
    MetaReader metadata, TreeWriter tree, DataWriter data, LongSupplier inodes) {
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

  public static TreeEditor withoutSession(Volume volume) {
    MetaWriter writer = volume.newWriterWithoutSession();
    return new TreeEditor(
        volume.metadata(),
        writer.tree(),
        writer.data(new NoFollowUpWork()),
        new IdAllocator(volume.incarnations(), VolumeCounter.INODE)::next);
  }

  public static TreeEditor of(Volume volume, Session session) {
    return new TreeEditor(volume.metadata(), session.tree(), session.data(), session::newInode);
  }

  public Attributes create(long directory, Name name, NewNode node) {
    return tree.create(null, directory, name, inodes.getAsLong(), node);
  }

  /**
   * Creates a directory owned by root unless the name exists. Returns whichever node has the name.
   */
  public Attributes ensureDirectory(long parent, Name name, int mode) {
    return ensure(
        parent, name, new NewNode(FileType.DIRECTORY, mode, 0, 0, 0, 0, NewNode.NO_TARGET));
  }

  /** Creates a node unless the name exists. Returns whichever node has the name. */
  public Attributes ensure(long parent, Name name, NewNode node) {
    return metadata
        .lookup(parent, name)
        .orElseGet(
            () -> {
              try {
                return create(parent, name, node);
              } catch (LarderException e) {
                return metadata.lookup(parent, name).orElseThrow(() -> e);
              }
            });
  }

  public boolean removeIfEmpty(long parent, Name name) {
    return TreeRemoval.removeIfEmpty(tree, parent, name);
  }
}
