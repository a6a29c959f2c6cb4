package io.larder.vfs.inode;

import static java.util.Objects.requireNonNullElseGet;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.write.FileWriter;
import io.larder.vfs.write.WriteHandle;
import java.lang.ref.SoftReference;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The state that all handles of one file share: its attributes, the layouts of its chunks, and its
 * write handle.
 *
 * <p>The cached layouts always belong to the same version of the file as the attributes. If any
 * call sees different attributes, the layouts are dropped. So a length that the kernel has seen is
 * never served with older contents.
 */
public final class FileState {
  /**
   * Limits the size of a file's cached layouts. Beyond it they are dropped, and fetched again on
   * demand.
   */
  private static final int MAX_EXTENTS = 16_384;

  /** Is notified of each layout that is fetched from the back end. */
  public interface LayoutListener {
    void loaded(ChunkLayout layout, long chunk);
  }

  private final Environment env;
  private final MetadataReader metadata;
  private final long inode;
  private final LayoutListener layoutListener;

  /**
   * The layouts by chunk. The references are soft, because many open, fragmented files could
   * outgrow any heap.
   */
  private final Map<Long, SoftReference<ChunkLayout>> layouts = new ConcurrentHashMap<>();

  private final ReentrantLock loading = new ReentrantLock();
  private volatile long version;
  private volatile long loadedNanos;
  private volatile boolean invalidated;
  private volatile @Nullable WriteHandle writeHandle;
  private volatile @Nullable LarderException lostLocks;
  private int extents;

  public FileState(
      Environment env, MetadataReader metadata, long inode, LayoutListener layoutListener) {
    this.env = env;
    this.layoutListener = layoutListener;
    this.metadata = metadata;
    this.inode = inode;
  }

  public long inode() {
    return inode;
  }

  /** Returns null unless an open has needed a write handle since the file last had no handle. */
  public @Nullable WriteHandle writeHandle() {
    return writeHandle;
  }

  /** Returns the file's write handle, and creates it if there is none. */
  public synchronized WriteHandle writeHandle(Supplier<WriteHandle> factory) {
    WriteHandle handle = requireNonNullElseGet(writeHandle, factory);
    writeHandle = handle;
    return handle;
  }

  /** Returns the writer of the {@link #writeHandle()}, or null if there is none. */
  public @Nullable FileWriter writer() {
    WriteHandle handle = writeHandle;
    return handle == null ? null : handle.writer();
  }

  /**
   * Returns whether other clients never change this inode's contents, so that a missing block is
   * missing for good.
   */
  public boolean hasImmutableContents() {
    return metadata.hasInodePerVersion();
  }

  /** Called when the file's last handle has been closed. */
  synchronized void onLastClose() {
    writeHandle = null;
    lostLocks = null;
  }

  /**
   * Returns the last loss of the file's locks, if any. A handle remembers the value from when it
   * was opened, and reports any other.
   */
  public @Nullable LarderException lostLocks() {
    return lostLocks;
  }

  void loseLocks(LarderException loss) {
    lostLocks = loss;
  }

  /** Makes the next use fetch the file's metadata again. */
  void invalidate() {
    invalidated = true;
  }

  /**
   * Invalidates the state if these attributes differ from it. They are not adopted, because results
   * can arrive out of order.
   */
  void observe(Attributes seen) {
    if (seen.version() != version) {
      invalidated = true;
    }
  }

  /**
   * Returns the attributes, and fetches them if the cached ones are older than {@code maxAge}. They
   * come with the first chunk's layout, so opening a small file and finding its blocks take one
   * round trip.
   */
  public Attributes attributes(Duration maxAge) {
    ChunkLayout first = cached(0);
    boolean fresh =
        first != null && !invalidated && env.nanoTime() - loadedNanos < maxAge.toNanos();
    return (first != null && fresh ? first : reload(0)).attributes();
  }

  public ChunkLayout layout(long chunk) {
    ChunkLayout known = cached(chunk);
    if (known != null) {
      return known;
    }
    loading.lock();
    try {
      known = cached(chunk);
      return known != null ? known : reload(chunk);
    } finally {
      loading.unlock();
    }
  }

  private @Nullable ChunkLayout cached(long chunk) {
    return invalidated ? null : known(chunk);
  }

  private @Nullable ChunkLayout known(long chunk) {
    SoftReference<ChunkLayout> layout = layouts.get(chunk);
    return layout == null ? null : layout.get();
  }

  /**
   * Fetches a layout again, bypassing all caches. Compaction moves bytes to other blocks without
   * changing the file's version.
   */
  public ChunkLayout refetchLayout(long chunk) {
    metadata.invalidate(inode);
    return reload(chunk);
  }

  private ChunkLayout reload(long chunk) {
    loading.lock();
    try {
      if (invalidated) {
        // Clear the layouts before the flag, so that no reader takes an old layout for a valid one.
        clearLayouts();
        invalidated = false;
      }
      long askedNanos = env.nanoTime();
      ChunkLayout layout = metadata.layout(inode, chunk);
      if (layout.attributes().version() != version || extents > MAX_EXTENTS) {
        clearLayouts();
        version = layout.attributes().version();
      }
      layouts.put(chunk, new SoftReference<>(layout));
      extents += 1 + layout.extents().size();
      loadedNanos = askedNanos;
      layoutListener.loaded(layout, chunk);
      return layout;
    } finally {
      loading.unlock();
    }
  }

  private void clearLayouts() {
    layouts.clear();
    extents = 0;
  }
}
