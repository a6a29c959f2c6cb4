package io.larder.backend.volume.dump;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LongTable;
import io.larder.objectstore.ObjectStore;
import java.util.Comparator;
import java.util.HashSet;
import java.util.Set;

/**
 * Finds out which of a backup's slices the bucket still has, by listing their directories.
 *
 * <p>An object's name does not prove its contents. If an earlier load lowered the slice counter, a
 * client may have stored other bytes under the same name since. So an object that is newer than the
 * backup is not trusted.
 */
final class BlockSurvey {
  private static final int SIZE = 0;
  private static final int BLOCKS_FOUND = 1;
  private static final int IS_NEWER = 2;

  /** Beyond this many directories, one listing of all blocks takes fewer requests. */
  private static final int MAX_DIRECTORIES = 2000;

  /** What the bucket has of a file's data, from the best case to the worst. */
  enum State {
    PRESENT(""),
    NEWER("has a block that was stored after the backup, and may hold other bytes"),
    MISSING("has blocks that are gone");

    private final String phrase;

    State(String phrase) {
      this.phrase = phrase;
    }

    String describe(DumpEntry file) {
      return file.path() + " " + phrase;
    }
  }

  private final VolumeSettings settings;
  private final LongTable slices = new LongTable(3);
  private final Set<String> directories = new HashSet<>();

  BlockSurvey(VolumeSettings settings) {
    this.settings = settings;
  }

  void add(DumpEntry file) {
    file.pieces().forEach(this::add);
  }

  private void add(Slice piece) {
    slices.set(piece.id(), SIZE, piece.size());
    if (directories.size() <= MAX_DIRECTORIES) {
      String key =
          new SliceBlock(piece.id(), 0, 0).objectKey(settings.name(), settings.hashPrefix());
      directories.add(key.substring(0, key.lastIndexOf('/')));
    }
  }

  /** Looks for the blocks of all files that were added. */
  void run(ObjectStore store, BackupStore.Backup backup) {
    for (String directory :
        directories.size() > MAX_DIRECTORIES ? Set.of(settings.name() + "/chunks") : directories) {
      store.list(
          directory,
          object -> {
            SliceBlock.ofObject(object.key())
                .filter(this::isWanted)
                .filter(
                    block ->
                        !settings.storesPlainBlocks()
                            || object.lengthBytes() == block.lengthBytes())
                .ifPresent(block -> count(block, object.modified().isAfter(backup.stored())));
            return true;
          });
    }
  }

  private boolean isWanted(SliceBlock block) {
    long id = block.sliceId();
    return slices.contains(id)
        && block.equals(
            SliceBlock.at(id, (int) slices.get(id, SIZE), block.index(), settings.blockBytes()));
  }

  private void count(SliceBlock block, boolean isNewer) {
    slices.increment(block.sliceId(), BLOCKS_FOUND);
    if (isNewer) {
      slices.set(block.sliceId(), IS_NEWER, 1);
    }
  }

  boolean areAllPresent() {
    return slices.keys().allMatch(id -> stateOf(id) == State.PRESENT);
  }

  State stateOf(DumpEntry file) {
    return file.pieces()
        .map(piece -> stateOf(piece.id()))
        .max(Comparator.naturalOrder())
        .orElse(State.PRESENT);
  }

  private State stateOf(long id) {
    if (slices.get(id, BLOCKS_FOUND) < Math.ceilDiv(slices.get(id, SIZE), settings.blockBytes())) {
      return State.MISSING;
    }
    return slices.get(id, IS_NEWER) == 1 ? State.NEWER : State.PRESENT;
  }
}
