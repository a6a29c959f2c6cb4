package io.larder.vfs.read;

import io.larder.base.LongTable;
import io.larder.vfs.model.DirEntry;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.stream.IntStream;

/**
 * Detects that a program is reading a directory's files in order. It sorts the files in each of the
 * orders that programs commonly use, and tracks runs of consecutive reads in each.
 */
final class FileOrders {
  /** A run may skip every other file, such as the label beside each image. */
  private static final int MAX_STEP = 2;

  /**
   * The number of runs that are tracked for each order. It is small, so that random reads hardly
   * ever form a run by chance.
   */
  private static final int RUNS = 8;

  private static final Comparator<DirEntry> BY_NAME =
      (one, other) -> Arrays.compareUnsigned(one.name().bytes(), other.name().bytes());

  /**
   * The order of the listing, the order by name, and the numeric order of names whose numbers have
   * no leading zeros.
   */
  private static final List<Comparator<DirEntry>> ORDERS =
      List.of(
          (_, _) -> 0,
          BY_NAME,
          Comparator.<DirEntry>comparingInt(entry -> entry.name().bytes().length)
              .thenComparing(BY_NAME));

  /** A series of files that were read one after another. */
  static final class Run {
    private final long[] inodes;
    private int position;
    private int length;
    private int takenUntil;

    private Run(long[] inodes, int position) {
      this.inodes = inodes;
      this.position = position;
    }

    /** Returns the number of steps that the run has made. */
    int length() {
      return length;
    }

    /**
     * Returns the next {@code count} files of the run, except for those that an earlier call
     * returned.
     */
    List<Long> takeNext(int count) {
      int from = Math.max(position + 1, takenUntil);
      takenUntil = Math.clamp(position + 1L + count, from, inodes.length);
      return Arrays.stream(inodes, from, takenUntil).boxed().toList();
    }
  }

  private final LongTable positions = new LongTable(ORDERS.size());
  private final List<long[]> orders = new ArrayList<>();
  private final List<Deque<Run>> runs = new ArrayList<>();

  FileOrders(List<DirEntry> files) {
    for (Comparator<DirEntry> order : ORDERS) {
      long[] inodes =
          files.stream().sorted(order).mapToLong(file -> file.attributes().inode()).toArray();
      for (int position = 0; position < inodes.length; position++) {
        positions.set(inodes[position], orders.size(), position);
      }
      orders.add(inodes);
      runs.add(new ArrayDeque<>(RUNS));
    }
  }

  /** Records that a file is read, and returns the longest run that this continues or begins. */
  Optional<Run> read(long inode) {
    return IntStream.range(0, positions.contains(inode) ? orders.size() : 0)
        .mapToObj(order -> advance(order, (int) positions.get(inode, order)))
        .max(Comparator.comparingInt(Run::length));
  }

  private Run advance(int order, int position) {
    Deque<Run> recent = runs.get(order);
    Run run =
        recent.stream()
            .filter(known -> position > known.position && position - known.position <= MAX_STEP)
            .findFirst()
            .orElse(null);
    if (run == null) {
      run = new Run(orders.get(order), position);
    } else {
      recent.remove(run);
      run.position = position;
      run.length++;
    }
    if (recent.size() == RUNS) {
      recent.removeLast();
    }
    recent.addFirst(run);
    return run;
  }
}
