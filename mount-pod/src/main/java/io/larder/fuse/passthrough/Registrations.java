package io.larder.fuse.passthrough;

import io.larder.base.concurrent.Environment;
import io.larder.cache.resident.ResidentFile;
import io.larder.fuse.recovery.SharedState;
import io.larder.fuse.recovery.StateFile;
import io.larder.os.BackingFiles;
import io.larder.os.Errno;
import io.larder.os.Posix;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The backing files that are registered with the kernel. A registration keeps a deleted file's disk
 * space until it is ended, even if the server dies, so none may be forgotten. Each has a row in
 * shared memory until it has certainly ended.
 *
 * <p>A server can die, or lose the FD store's answer, before it learns a new id. But the kernel
 * hands ids out in order. So the last known id and the number of attempts since are kept too, and
 * the ids in between are ended on suspicion.
 */
public final class Registrations {
  public static final int ROW_LONGS = 8;

  private static final Logger LOG = LoggerFactory.getLogger(Registrations.class);
  private static final int RETIRED_COLUMN = 7;
  private static final Duration RETRY_PAUSE = Duration.ofSeconds(1);

  /** How long an open waits for other registrations, before it is served by the server instead. */
  private static final Duration TURN_TIMEOUT = Duration.ofSeconds(2);

  /** One backing file, with the modification time of the file that it is a copy of. */
  record Backing(int id, int row, ResidentFile.Id file, Instant modified) {}

  private final Environment env;
  private final BackingFiles kernel;
  private final StateFile header;
  private final SharedTable rows;
  private final Executor cleaner;
  private final Semaphore turn = new Semaphore(1, true);
  private final Queue<Backing> ending = new ConcurrentLinkedQueue<>();

  /** Ids beyond the last known one that may be registered. Guarded by {@link #turn}. */
  private final Queue<Integer> unknown = new ArrayDeque<>();

  private final AtomicBoolean isRetryDue = new AtomicBoolean();
  private volatile int lastErrno;

  Registrations(Environment env, BackingFiles kernel, SharedState state) {
    this.env = env;
    this.kernel = kernel;
    this.header = state.header();
    this.rows = state.backingFiles();
    this.cleaner = env.pool("backing-files", 1);
    suspectUnknownIds();
  }

  private void suspectUnknownIds() {
    StateFile.BackingIds ids = header.backingIds();
    unknown.clear();
    IntStream.rangeClosed(ids.last() + 1, ids.last() + ids.attempts()).forEach(unknown::add);
  }

  /** Returns the registrations that the last server left, and whether each is retired. */
  Map<Backing, Boolean> inherited() {
    var found = new LinkedHashMap<Backing, Boolean>();
    rows.rows()
        .forEach(
            (row, values) ->
                found.put(
                    new Backing(
                        (int) values[0],
                        row,
                        new ResidentFile.Id(values[1], values[2], values[3], values[4]),
                        Instant.ofEpochSecond(values[5], values[6])),
                    values[RETIRED_COLUMN] != 0));
    return found;
  }

  /** Returns whether the last attempt to register a file has failed. */
  boolean isFailing() {
    return lastErrno != 0;
  }

  /** Returns null if the file cannot be registered now. */
  @Nullable Backing register(ResidentFile resident, Attributes file) {
    if (!env.acquire(turn, 1, TURN_TIMEOUT)) {
      return null;
    }
    try {
      StateFile.BackingIds before = header.backingIds();
      header.setBackingIds(new StateFile.BackingIds(before.last(), before.attempts() + 1));
      int id = kernel.register(resident.data());
      if (id < 0) {
        failed(-id, before);
        return null;
      }
      lastErrno = 0;
      return record(id, resident.id(), file, before);
    } finally {
      turn.release();
    }
  }

  private void failed(int errno, StateFile.BackingIds before) {
    if (errno == Errno.ETIMEDOUT) {
      suspectUnknownIds();
      cleanSoon();
    } else {
      header.setBackingIds(before);
    }
    if (errno != lastErrno) {
      LOG.warn(Posix.failure("give a resident file to the kernel", errno).getMessage());
    }
    lastErrno = errno;
  }

  private @Nullable Backing record(
      int id, ResidentFile.Id copy, Attributes file, StateFile.BackingIds before) {
    // Ids that were skipped stay on record as rows, now that the last known id moves past them.
    unknown.clear();
    for (int skipped = Math.max(before.last() + 1, id - before.attempts());
        skipped < id;
        skipped++) {
      Optional.ofNullable(addRow(skipped, copy, file)).ifPresent(this::end);
    }
    Backing backing = addRow(id, copy, file);
    if (backing == null) {
      var _ = kernel.unregister(id);
    }
    header.setBackingIds(new StateFile.BackingIds(id, 0));
    return backing;
  }

  private @Nullable Backing addRow(int id, ResidentFile.Id copy, Attributes file) {
    Instant modified = file.modified();
    OptionalInt row =
        rows.add(
            id,
            copy.inode(),
            copy.device(),
            copy.diskInode(),
            copy.lengthBytes(),
            modified.getEpochSecond(),
            modified.getNano(),
            0);
    return row.isEmpty() ? null : new Backing(id, row.getAsInt(), copy, modified);
  }

  /** Records that no further open may use this backing file. */
  void retire(Backing backing) {
    rows.set(backing.row(), RETIRED_COLUMN, 1);
  }

  /** Ends a registration in the background, as freeing a large deleted file takes time. */
  void end(Backing backing) {
    ending.add(backing);
    cleanSoon();
  }

  void cleanSoon() {
    cleaner.execute(this::clean);
  }

  private void clean() {
    Cleaned cleaned;
    do {
      turn.acquireUninterruptibly();
      try {
        cleaned = cleanOne();
      } finally {
        turn.release();
      }
    } while (cleaned == Cleaned.ONE);

    if (cleaned == Cleaned.FAILED && isRetryDue.compareAndSet(false, true)) {
      var _ =
          env.after(
              RETRY_PAUSE,
              () -> {
                isRetryDue.set(false);
                cleanSoon();
              });
    }
  }

  private enum Cleaned {
    ONE,
    ALL,
    FAILED
  }

  private Cleaned cleanOne() {
    Backing backing = ending.peek();
    Integer id = backing == null ? unknown.peek() : Integer.valueOf(backing.id());
    if (id == null) {
      return Cleaned.ALL;
    }
    int result = kernel.unregister(id);
    if (result != 0 && result != -Errno.ENOENT) {
      return Cleaned.FAILED;
    } else if (backing == null) {
      unknown.remove();
    } else {
      rows.remove(ending.remove().row());
    }
    return Cleaned.ONE;
  }
}
