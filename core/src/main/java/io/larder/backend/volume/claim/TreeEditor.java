package io.larder.backend.volume.claim;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.redis.Changes;
import io.larder.backend.volume.meta.redis.DataChanges;
import io.larder.backend.volume.meta.redis.IdAllocator;
import io.larder.backend.volume.meta.redis.Incarnations;
import io.larder.backend.volume.meta.redis.RedisMetadata;
import io.larder.backend.volume.meta.redis.TreeChanges;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import java.time.Duration;
import java.util.List;

/** Changes a volume with no mount. It can free no file, as that needs a session. */
record TreeEditor(RedisMetadata metadata, TreeChanges tree, DataChanges data, IdAllocator inodes) {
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
        new IdAllocator(volume.epochs(), Incarnations.Counter.INODE));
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
