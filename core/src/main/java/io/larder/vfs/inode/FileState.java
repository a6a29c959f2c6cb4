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
 * What is known of one file, shared by all its handles: attributes, and layouts of that same
 * version. Any newer attributes, from whichever call, drop the layouts. So a length that the kernel
 * has seen is never served with older contents.
 */
public final class FileState {
  /** Bounds the layouts of a file; past it they are fetched again as they are needed. */
  private static final int MAX_EXTENTS = 16_384;

  /** Is notified of each layout that is fetched from the back end. */
  public interface LayoutListener {
    void loaded(ChunkLayout layout, long chunk);
  }

  private final Environment env;
  private final MetadataReader source;
  private final long inode;
  private final LayoutListener whenLoaded;

  /** Softly, as many open files in many pieces could outgrow any heap. */
  private final Map<Long, SoftReference<ChunkLayout>> layouts = new ConcurrentHashMap<>();

  private final ReentrantLock loading = new ReentrantLock();
  private volatile long version;
  private volatile long loadedNanos;
  private volatile boolean doubted;
  private volatile @Nullable WriteHandle writeHandle;
  private volatile @Nullable LarderException lostLocks;
  private int extents;

  public FileState(Environment env, MetadataReader source, long inode, LayoutListener whenLoaded) {
    this.env = env;
    this.whenLoaded = whenLoaded;
    this.source = source;
    this.inode = inode;
  }

  public long inode() {
    return inode;
  }

  /** Returns null unless the file has been opened for writing since it last had no handle. */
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

  public boolean isOneVersion() {
    return source.hasInodePerVersion();
  }

  /** The file's last handle has been closed. */
  synchronized void closed() {
    writeHandle = null;
    lostLocks = null;
  }

  /** A handle keeps the one that it saw at its open, and reports any other. */
  public @Nullable LarderException lostLocks() {
    return lostLocks;
  }

  void loseLocks(LarderException loss) {
    lostLocks = loss;
  }

  /** Makes the next use ask again. */
  void doubt() {
    doubted = true;
  }

  /** Attributes may arrive out of order, so different ones only make the next use ask again. */
  void observe(Attributes seen) {
    if (seen.version() != version) {
      doubted = true;
    }
  }

  /** The attributes, no older than this. */
  public Attributes attributes(Duration maxAge) {
    ChunkLayout first = cached(0);
    boolean fresh = first != null && !doubted && env.nanoTime() - loadedNanos < maxAge.toNanos();
    return (first != null && fresh ? first : reload(0)).attributes();
  }

  public ChunkLayout layout(long window) {
    ChunkLayout known = cached(window);
    if (known != null) {
      return known;
    }
    loading.lock();
    try {
      known = cached(window);
      return known != null ? known : reload(window);
    } finally {
      loading.unlock();
    }
  }

  private @Nullable ChunkLayout cached(long window) {
    return doubted ? null : known(window);
  }

  private @Nullable ChunkLayout known(long window) {
    SoftReference<ChunkLayout> layout = layouts.get(window);
    return layout == null ? null : layout.get();
  }

  /** Asks afresh, even if the version is the same: compaction moves bytes and changes none. */
  public ChunkLayout relocate(long window) {
    source.doubt(inode);
    return reload(window);
  }

  private ChunkLayout reload(long window) {
    loading.lock();
    try {
      if (doubted) {
        forget(); // First, so that no reader takes an old layout once the doubt is lifted.
        doubted = false;
      }
      long askedNanos = env.nanoTime();
      ChunkLayout layout = source.layout(inode, window);
      if (layout.attributes().version() != version || extents > MAX_EXTENTS) {
        forget();
        version = layout.attributes().version();
      }
      layouts.put(window, new SoftReference<>(layout));
      extents += 1 + layout.extents().size();
      loadedNanos = askedNanos;
      whenLoaded.loaded(layout, window);
      return layout;
    } finally {
      loading.unlock();
    }
  }

  private void forget() {
    layouts.clear();
    extents = 0;
  }
}
