package io.larder.vfs.read;

import io.larder.base.LongTable;
import io.larder.vfs.model.DirEntry;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import org.jspecify.annotations.Nullable;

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

  private static final Comparator<DirEntry> BY_LENGTH =
      (one, other) -> one.name().bytes().length - other.name().bytes().length;

  private static final int MAX_ORDERS = 3;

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
     * returned. Returns none while those are fewer than {@code minBatch} and the directory has
     * more.
     */
    List<Long> takeNext(int count, int minBatch) {
      int from = Math.max(position + 1, takenUntil);
      int until = Math.clamp(position + 1L + count, from, inodes.length);
      if (until - from < minBatch && until < inodes.length) {
        return List.of();
      }
      takenUntil = until;
      return Arrays.stream(inodes, from, takenUntil).boxed().toList();
    }
  }

  private final LongTable positions = new LongTable(MAX_ORDERS);
  private final List<long[]> orders = new ArrayList<>();
  private final List<Deque<Run>> runs = new ArrayList<>();

  /**
   * Tracks the order of the listing, the order by name, and the numeric order of names whose
   * numbers have no leading zeros.
   */
  FileOrders(List<DirEntry> files) {
    var sorted = new ArrayList<>(files);
    addOrder(sorted);
    sorted.sort(BY_NAME);
    addOrder(sorted);
    sorted.sort(BY_LENGTH); // The sort is stable, so names of one length stay in order.
    addOrder(sorted);
  }

  private void addOrder(List<DirEntry> files) {
    long[] inodes = new long[files.size()];
    for (int position = 0; position < inodes.length; position++) {
      inodes[position] = files.get(position).attributes().inode();
    }
    if (orders.isEmpty() || !Arrays.equals(inodes, orders.getLast())) {
      for (int position = 0; position < inodes.length; position++) {
        positions.set(inodes[position], orders.size(), position);
      }
      orders.add(inodes);
      runs.add(new ArrayDeque<>(RUNS));
    }
  }

  /**
   * Records that a file is read, and returns the longest run that this continues or begins. Returns
   * null for a file that was not listed.
   */
  @Nullable Run read(long inode) {
    Run longest = null;
    for (int order = 0; order < orders.size() && positions.contains(inode); order++) {
      Run run = advance(order, (int) positions.get(inode, order));
      if (longest == null || run.length > longest.length) {
        longest = run;
      }
    }
    return longest;
  }

  private Run advance(int order, int position) {
    Deque<Run> recent = runs.get(order);
    Run run = null;
    for (Run known : recent) {
      if (position > known.position && position - known.position <= MAX_STEP) {
        run = known;
        break;
      }
    }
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
