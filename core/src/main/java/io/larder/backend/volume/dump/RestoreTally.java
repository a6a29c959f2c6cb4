package io.larder.backend.volume.dump;

import io.larder.backend.volume.format.SpaceUsage;
import io.larder.vfs.model.Name;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;

/** Counts what a restore has done, on any number of threads. */
final class RestoreTally {
  private static final int MAX_NAMED_FILES = 50;
  private static final int MAX_SENTENCE_CHARS = 500;

  private final Consumer<String> progress;
  private final List<String> damage = new ArrayList<>();
  private SpaceUsage usage = SpaceUsage.ZERO;
  private long damagedFiles;

  /** {@code progress} receives a line for every damaged file, however many there are. */
  RestoreTally(Consumer<String> progress) {
    this.progress = progress;
  }

  synchronized void add(DumpEntry entry) {
    usage = usage.plus(SpaceUsage.of(entry.attributes()));
  }

  /** Returns a listener that counts every entry but the top, and passes the files on. */
  SubtreeReader.Listener counting(Consumer<DumpEntry> files) {
    return new SubtreeReader.Listener() {
      private int depth;

      @Override
      public void enterDirectory(Name name) {
        depth++;
      }

      @Override
      public void leaveDirectory(DumpEntry directory) {
        if (--depth > 0) {
          add(directory);
        }
      }

      @Override
      public void file(DumpEntry file) {
        add(file);
        files.accept(file);
      }
    };
  }

  synchronized void addDamaged(DumpEntry file, BlockSurvey.State state) {
    String sentence = state.describe(file);
    progress.accept("Damaged: " + sentence);
    if (damagedFiles++ < MAX_NAMED_FILES) {
      int excess = sentence.length() - MAX_SENTENCE_CHARS;
      damage.add(excess > 0 ? "..." + sentence.substring(excess) : sentence);
    }
  }

  synchronized SpaceUsage usage() {
    return usage;
  }

  synchronized RestoreRecord.Outcome outcome() {
    return new RestoreRecord.Outcome(
        usage.inodes(),
        usage.lengthBytes(),
        damagedFiles,
        damage.stream().sorted().toList(),
        List.of());
  }
}
