package io.larder.vfs.recovery;

import static java.util.Objects.requireNonNull;

import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Flags on open files that a successor must know about. Each flag that is set is one row in shared
 * memory.
 */
public final class FileMarks {
  /** Enough for four marks on each file, with the maximum number of files open. */
  private static final int MAX_MARKS = 4 << 20;

  /** A flag on a file. Marks are stored by their position, so add new ones at the end. */
  public enum Mark {

    /** Writes to the file failed, and its open handles must report that. */
    WRITES_LOST,

    /** The file's locks were lost, and its open handles must report that. */
    LOCKS_LOST,

    /** This mount believes that it has an {@code flock} lock on the file. */
    HOLDS_FLOCK,

    /** This mount believes that it has a POSIX lock on the file. */
    HOLDS_RANGES,
    /**
     * The file's open handles have published it. Only Larder 0.1.0 reads this, to let them write
     * on.
     */
    PUBLISHED
  }

  private static final List<Mark> MARKS = List.of(Mark.values());

  private final SharedTable table;

  /** For each mark, the rows by inode. */
  private final Map<Mark, Map<Long, Integer>> rows = new EnumMap<>(Mark.class);

  FileMarks(SharedFile file) {
    table = new SharedTable(file, MAX_MARKS, 2);
    MARKS.forEach(mark -> rows.put(mark, new ConcurrentHashMap<>()));
    table.rows().forEach((row, values) -> rowsOf(MARKS.get((int) values[1])).put(values[0], row));
  }

  public void set(long inode, Mark mark, boolean isSet) {

    if (isSet) {
      rowsOf(mark).computeIfAbsent(inode, _ -> table.add(inode, MARKS.indexOf(mark)).orElseThrow());
    } else {
      Integer row = rowsOf(mark).remove(inode);
      if (row != null) {
        table.remove(row);
      }
    }
  }

  public List<Long> filesWith(Mark mark) {
    return rowsOf(mark).keySet().stream().sorted().toList();
  }

  public boolean has(long inode, Mark mark) {
    return rowsOf(mark).containsKey(inode);
  }

  private Map<Long, Integer> rowsOf(Mark mark) {
    return requireNonNull(rows.get(mark));
  }
}
