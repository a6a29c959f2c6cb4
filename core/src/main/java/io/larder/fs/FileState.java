package io.larder.fs;

import static java.util.Objects.requireNonNullElseGet;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.inode.Attributes;
import java.lang.ref.SoftReference;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.ObjLongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * What is known of one file, shared by all its handles: attributes, and layouts of that same
 * version. Any newer attributes, from whichever call, drop the layouts. So a length that the kernel
 * has seen is never served with older contents.
 */
final class FileState {
  /** Bounds the layouts of a file; past it they are fetched again as they are needed. */
  private static final int MAX_EXTENTS = 16_384;

  private final Environment env;
  private final Source source;
  private final long inode;
  private final ObjLongConsumer<Layout> whenLoaded;

  /** Softly, as many open files in many pieces could outgrow any heap. */
  private final Map<Long, SoftReference<Layout>> layouts = new ConcurrentHashMap<>();

  private final ReentrantLock loading = new ReentrantLock();
  private volatile long version;
  private volatile long loadedNanos;
  private volatile boolean doubted;
  private volatile @Nullable FileWriter writer;
  private volatile @Nullable WholeFile whole;
  private volatile @Nullable LarderException lostLocks;
  private int extents;

  /** {@code whenLoaded} hears of each layout that is fetched, and of its window. */
  FileState(Environment env, Source source, long inode, ObjLongConsumer<Layout> whenLoaded) {
    this.env = env;
    this.whenLoaded = whenLoaded;
    this.source = source;
    this.inode = inode;
  }

  long inode() {
    return inode;
  }

  @Nullable FileWriter writer() {
    return writer;
  }

  synchronized FileWriter writer(Supplier<FileWriter> maker) {
    FileWriter known = requireNonNullElseGet(writer, maker);
    writer = known;
    return known;
  }

  @Nullable WholeFile whole() {
    return whole;
  }

  synchronized WholeFile whole(Supplier<WholeFile> maker) {
    WholeFile known = requireNonNullElseGet(whole, maker);
    whole = known;
    return known;
  }

  boolean isOneVersion() {
    return source.hasInodePerVersion();
  }

  /** The file's last handle has been closed. */
  synchronized void closed() {
    writer = null;
    whole = null;
    lostLocks = null;
  }

  /** A handle keeps the one that it saw at its open, and reports any other. */
  @Nullable LarderException lostLocks() {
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
  Attributes attributes(Duration maxAge) {
    Layout first = cached(0);
    boolean fresh = first != null && !doubted && env.nanoTime() - loadedNanos < maxAge.toNanos();
    return (first != null && fresh ? first : reload(0)).attributes();
  }

  Layout layout(long window) {
    Layout known = cached(window);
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

  private @Nullable Layout cached(long window) {
    return doubted ? null : known(window);
  }

  private @Nullable Layout known(long window) {
    SoftReference<Layout> layout = layouts.get(window);
    return layout == null ? null : layout.get();
  }

  /** Asks afresh, even if the version is the same: compaction moves bytes and changes none. */
  Layout relocate(long window) {
    source.doubt(inode);
    return reload(window);
  }

  private Layout reload(long window) {
    loading.lock();
    try {
      if (doubted) {
        forget(); // First, so that no reader takes an old layout once the doubt is lifted.
        doubted = false;
      }
      long askedNanos = env.nanoTime();
      Layout layout = source.layout(inode, window);
      if (layout.attributes().version() != version || extents > MAX_EXTENTS) {
        forget();
        version = layout.attributes().version();
      }
      layouts.put(window, new SoftReference<>(layout));
      extents += 1 + layout.extents().size();
      loadedNanos = askedNanos;
      whenLoaded.accept(layout, window);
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
