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

/** The states of files that are open, and with {@code open-cache}, of those that were lately. */
public final class OpenFiles {
  /**
   * Roughly what a small file costs on the heap. Handles may take a quarter, and closed files an
   * eighth.
   */
  private static final long BYTES_PER_FILE = 1024;

  /** {@code unlinked}: whether this mount removed its last link, and must discard it at the end. */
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

  public void requireRoom() {
    if (handles.get() >= maxHandles) {
      throw new LarderException(
          Reason.TOO_MANY_OPEN, "the mount has " + maxHandles + " files open; raise memory-limit");
    }
  }

  public FileState acquire(long inode) {
    handles.incrementAndGet();
    return requireNonNull(
            open.compute(
                inode,
                (_, now) ->
                    now == null
                        ? new Open(reopen(inode), 1, false)
                        : new Open(now.state(), now.handles() + 1, now.unlinked())))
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
    var gone = new AtomicBoolean();
    open.computeIfPresent(
        state.inode(),
        (_, now) -> {
          if (now.handles() > 1) {
            return new Open(state, now.handles() - 1, now.unlinked());
          }
          state.closed();
          marks.set(state.inode(), FileMarks.Mark.WRITES_LOST, false);
          marks.set(state.inode(), FileMarks.Mark.LOCKS_LOST, false);
          gone.set(now.unlinked());
          return null;
        });
    if (gone.get()) {
      discard.accept(state.inode());
    }
  }

  /**
   * A file has lost its last link. Returns whether it is open, and so will be discarded at its last
   * close.
   */
  public boolean keepUnlinked(long inode) {
    return open.computeIfPresent(inode, (_, now) -> new Open(now.state(), now.handles(), true))
        != null;
  }

  /** Fails the handles that are open now, and drops what they have not stored. */
  public void loseLocks(long inode, LarderException loss) {
    open.computeIfPresent(
        inode,
        (_, now) -> {
          marks.set(inode, FileMarks.Mark.LOCKS_LOST, true);
          now.state().loseLocks(loss);
          return now;
        });
    FileWriter writer = writerOf(inode);
    if (writer != null) {
      writer.dropAll(loss);
    }
  }

  public boolean isKeptUnlinked(long inode) {
    Open now = open.get(inode);
    return now != null && now.unlinked();
  }

  public int handlesOf(long inode) {
    Open now = open.get(inode);
    return now == null ? 0 : now.handles();
  }

  /** Takes note of attributes that were fetched. */
  public void observe(Attributes attributes) {
    FileState state = attributes.type() == FileType.FILE ? find(attributes.inode()) : null;
    if (state != null) {
      state.observe(attributes);
    }
  }

  /** Takes note that an inode has changed, or may have. */
  public void changed(long inode) {
    recent.record(inode);
    FileState state = find(inode);
    if (state != null) {
      state.doubt();
    }
  }

  public void outdate(long inode) {
    recent.record(inode);
  }

  public boolean isChangedSince(long inode, long nanos) {
    return recent.isChangedSince(inode, nanos);
  }

  /** Null unless the file is open for writing, or was while it stayed open. */
  public @Nullable FileWriter writerOf(long inode) {
    Open now = open.get(inode);
    return now == null ? null : now.state().writer();
  }

  public UnflushedWrites unflushed(long inode) {
    FileWriter writer = writerOf(inode);
    return writer == null ? UnflushedWrites.NONE : writer.unflushed();
  }

  /** Stores what was written to the file. A failure is left for its handles to report. */
  public void awaitStored(long inode) {
    WriteHandle handle = writeHandleOf(inode);
    if (handle != null) {
      handle.awaitStored();
    }
  }

  /** Starts to store what was written to the file, and returns whether that has ended. */
  public BooleanSupplier startStoring(long inode) {
    WriteHandle handle = writeHandleOf(inode);
    return handle == null ? () -> true : handle.startStoring();
  }

  private @Nullable FileState find(long inode) {
    Open now = open.get(inode);
    return now != null
        ? now.state()
        : closed == null ? null : closed.policy().getIfPresentQuietly(inode);
  }

  public int count() {
    return open.size();
  }

  public @Nullable WriteHandle writeHandleOf(long inode) {
    Open now = open.get(inode);
    return now == null ? null : now.state().writeHandle();
  }

  public List<Long> inodes() {
    return List.copyOf(open.keySet());
  }
}
