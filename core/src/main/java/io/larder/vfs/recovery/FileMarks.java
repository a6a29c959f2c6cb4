package io.larder.vfs.recovery;

import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;

/** What a successor must know of some open files. */
public final class FileMarks {
  /** Four for each of the most files that can be open. */
  private static final int MAX_MARKS = 4 << 20;

  /** Stored by position, so new ones go last. */
  public enum Mark {
    WRITES_LOST,
    LOCKS_LOST,
    HOLDS_FLOCK,
    HOLDS_RANGES,
    /** Its open handles have published it as an object, and may go on writing. */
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
