package io.larder.vfs.recovery;

import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import java.util.List;
import java.util.Map;
import java.util.Optional;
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
    /** The file's open handles have published it as an object, and may continue to write to it. */
    PUBLISHED
  }

  private static final List<Mark> MARKS = List.of(Mark.values());

  private record Marked(long inode, Mark mark) {}

  private final SharedTable table;
  private final Map<Marked, Integer> rows = new ConcurrentHashMap<>();

  FileMarks(SharedFile file) {
    table = new SharedTable(file, MAX_MARKS, 2);
    table
        .rows()
        .forEach((row, values) -> rows.put(new Marked(values[0], MARKS.get((int) values[1])), row));
  }

  public void set(long inode, Mark mark, boolean isSet) {
    var marked = new Marked(inode, mark);
    if (isSet) {
      rows.computeIfAbsent(marked, _ -> table.add(inode, MARKS.indexOf(mark)).orElseThrow());
    } else {
      Optional.ofNullable(rows.remove(marked)).ifPresent(table::remove);
    }
  }

  public List<Long> filesWith(Mark mark) {
    return rows.keySet().stream()
        .filter(marked -> marked.mark() == mark)
        .map(Marked::inode)
        .sorted()
        .toList();
  }

  public boolean has(long inode, Mark mark) {
    return rows.containsKey(new Marked(inode, mark));
  }
}
