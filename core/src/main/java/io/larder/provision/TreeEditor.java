package io.larder.provision;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.change.Changes;
import io.larder.change.DataChanges;
import io.larder.change.IdSupply;
import io.larder.change.TreeChanges;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import io.larder.inode.NewNode;
import io.larder.meta.Epochs;
import io.larder.meta.Metadata;
import io.larder.meta.SliceRef;
import io.larder.volume.Volume;
import java.time.Duration;
import java.util.List;

/** Changes a volume with no mount. It can free no file, as that needs a session. */
record TreeEditor(Metadata metadata, TreeChanges tree, DataChanges data, IdSupply inodes) {
  /** Only new files are written, so nothing is freed and nothing needs compacting. */
  private static final class NoAftermath implements DataChanges.Aftermath {
    @Override
    public void freed(List<SliceRef> slices) {}

    @Override
    public void chunkGrew(long inode, long index, int records) {}
  }

  static TreeEditor withoutSession(Environment env, Volume volume) {
    var changes =
        new Changes(
            env,
            volume.patientRedis(),
            volume::settings,
            volume.epochs().check().stamp().generation(),
            0,
            Duration.ZERO);
    return new TreeEditor(
        volume.metadata(),
        new TreeChanges(env, changes),
        new DataChanges(env, changes, new NoAftermath()),
        new IdSupply(volume.epochs(), Epochs.Counter.INODE));
  }

  Attributes create(long directory, Name name, NewNode node) {
    return tree.create(null, directory, name, inodes.next(), node);
  }

  /** Makes a directory of root's unless the name is taken, and gives whatever has the name. */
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
