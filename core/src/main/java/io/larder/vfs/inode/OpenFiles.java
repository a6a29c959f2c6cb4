package io.larder.vfs.inode;

import static java.util.Objects.requireNonNull;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.recovery.FileMarks;
import io.larder.vfs.write.FileWriter;
import io.larder.vfs.write.UnflushedWrites;
import io.larder.vfs.write.WriteHandle;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import java.util.function.LongConsumer;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;

/**
 * The table of open files, which holds each one's {@link FileState}. With {@code open-cache}, it
 * also keeps the states of recently closed files.
 */
public final class OpenFiles {
  /**
   * The approximate heap cost of a small file. Open handles may use a quarter of the heap, and
   * closed files an eighth.
   */
  private static final long BYTES_PER_FILE = 1024;

  /**
   * An open file.
   *
   * @param unlinked whether this mount removed the file's last link, and so must discard it at its
   *     last close
   */
  private record Open(FileState state, int handles, boolean unlinked) {}

  private final LongFunction<FileState> newState;
  private final LongConsumer discard;
  private final FileMarks marks;
  private final Map<Long, Open> open = new ConcurrentHashMap<>();
  private final @Nullable Cache<Long, FileState> closed;
  private final AtomicLong handles = new AtomicLong();
  private final long maxHandles = Runtime.getRuntime().maxMemory() / 4 / BYTES_PER_FILE;
  private final RecentChanges recent;

  public OpenFiles(
      Environment env,
      LongFunction<FileState> newState,
      LongConsumer discard,
      FileMarks marks,
      Duration keepFor,
      int limit) {
    this.recent = new RecentChanges(env);
    this.marks = marks;
    this.newState = newState;
    this.discard = discard;
    long affordable = maxHandles / 2;
    this.closed =
        keepFor.isZero()
            ? null
            : Caffeine.newBuilder()
                .executor(Runnable::run)
                .maximumSize(limit == 0 ? affordable : Math.min(limit, affordable))
                .ticker(env::nanoTime)
                .expireAfterWrite(keepFor)
                .build();
  }

  /** Fails if the heap cannot afford another handle. */
  public void requireCapacity() {
    if (handles.get() >= maxHandles) {
      throw new LarderException(
          Reason.TOO_MANY_OPEN, "the mount has " + maxHandles + " files open; raise memory-limit");
    }
  }

  /**
   * Counts a new handle of the file, and returns the file's state. The caller must {@link #release}
   * it.
   */
  public FileState acquire(long inode) {
    handles.incrementAndGet();
    return requireNonNull(
            open.compute(
                inode,
                (_, entry) ->
                    entry == null
                        ? new Open(reopen(inode), 1, false)
                        : new Open(entry.state(), entry.handles() + 1, entry.unlinked())))
        .state();
  }

  private FileState reopen(long inode) {
    FileState kept = closed == null ? null : closed.getIfPresent(inode);
    return kept != null ? kept : newState.apply(inode);
  }

  public void release(FileState state) {
    handles.decrementAndGet();
    if (closed != null) {
      closed.put(state.inode(), state);
    }
    var mustDiscard = new AtomicBoolean();
    open.computeIfPresent(
        state.inode(),
        (_, entry) -> {
          if (entry.handles() > 1) {
            return new Open(state, entry.handles() - 1, entry.unlinked());
          }
          state.onLastClose();
          marks.set(state.inode(), FileMarks.Mark.WRITES_LOST, false);
          marks.set(state.inode(), FileMarks.Mark.LOCKS_LOST, false);
          mustDiscard.set(entry.unlinked());
          return null;
        });
    if (mustDiscard.get()) {
      discard.accept(state.inode());
    }
  }

  /**
   * Records that a file has lost its last link. Returns whether it is open, in which case it is
   * discarded at its last close.
   */
  public boolean keepUnlinked(long inode) {
    return open.computeIfPresent(
            inode, (_, entry) -> new Open(entry.state(), entry.handles(), true))
        != null;
  }

  /** Fails the file's open handles, and drops its unstored writes. */
  public void loseLocks(long inode, LarderException loss) {
    open.computeIfPresent(
        inode,
        (_, entry) -> {
          marks.set(inode, FileMarks.Mark.LOCKS_LOST, true);
          entry.state().loseLocks(loss);
          return entry;
        });
    FileWriter writer = writerOf(inode);
    if (writer != null) {
      writer.dropAll(loss);
    }
  }

  public boolean isKeptUnlinked(long inode) {
    Open entry = open.get(inode);
    return entry != null && entry.unlinked();
  }

  public int handleCount(long inode) {
    Open entry = open.get(inode);
    return entry == null ? 0 : entry.handles();
  }

  /**
   * Compares fetched attributes with the file's cached state, and invalidates the state if they
   * differ.
   */
  public void observe(Attributes attributes) {
    FileState state = attributes.type() == FileType.FILE ? find(attributes.inode()) : null;
    if (state != null) {
      state.observe(attributes);
    }
  }

  /** Records that an inode has changed, or may have, and invalidates its cached state. */
  public void changed(long inode) {
    recent.record(inode);
    FileState state = find(inode);
    if (state != null) {
      state.invalidate();
    }
  }

  /** Records a change for {@link #isChangedSince}, but keeps the inode's cached state. */
  public void recordChange(long inode) {
    recent.record(inode);
  }

  public boolean isChangedSince(long inode, long nanos) {
    return recent.isChangedSince(inode, nanos);
  }

  /** Returns null unless the file is open, and has a write handle. */
  public @Nullable FileWriter writerOf(long inode) {
    Open entry = open.get(inode);
    return entry == null ? null : entry.state().writer();
  }

  public UnflushedWrites unflushed(long inode) {
    FileWriter writer = writerOf(inode);
    return writer == null ? UnflushedWrites.NONE : writer.unflushed();
  }

  /** Stores the file's pending writes. Any failure is left for the file's handles to report. */
  public void awaitStored(long inode) {
    WriteHandle handle = writeHandleOf(inode);
    if (handle != null) {
      handle.awaitStored();
    }
  }

  /** Starts to store the file's pending writes. The result says whether that has finished. */
  public BooleanSupplier startStoring(long inode) {
    WriteHandle handle = writeHandleOf(inode);
    return handle == null ? () -> true : handle.startStoring();
  }

  private @Nullable FileState find(long inode) {
    Open entry = open.get(inode);
    return entry != null
        ? entry.state()
        : closed == null ? null : closed.policy().getIfPresentQuietly(inode);
  }

  public int count() {
    return open.size();
  }

  public @Nullable WriteHandle writeHandleOf(long inode) {
    Open entry = open.get(inode);
    return entry == null ? null : entry.state().writeHandle();
  }

  public List<Long> inodes() {
    return List.copyOf(open.keySet());
  }
}
