package io.larder.vfs.watch;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.vfs.inode.RecentChanges;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.InodeWatcher;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Caches a back end's names, attributes and layouts until the back end reports a change. Once a
 * directory is being read, its metadata is fetched in bulk.
 *
 * <p>A cached name or layout is valid only while the cache holds the very same {@link Attributes}
 * object that it was fetched with. So invalidating an inode's attributes invalidates everything
 * that is cached about the inode.
 */
public final class WatchedMetadata implements MetadataReader, InodeWatcher, AutoCloseable {
  /**
   * Nothing is served from the cache if the back end last confirmed longer ago than this that no
   * change was missed.
   */
  private static final Duration MAX_STALENESS = Duration.ofSeconds(1);

  /** A file needs about a kilobyte, so this limits the cache to a quarter of the heap. */
  private static final int HEAP_BYTES_PER_FILE = 4096;

  private record NameKey(long directory, Name name) {}

  private record ChunkKey(long inode, long index) {}

  private final Environment env;
  private final MetadataReader backend;
  private final long maxFiles = Runtime.getRuntime().maxMemory() / HEAP_BYTES_PER_FILE;
  private final BoundedMap<Long, Attributes> nodes = new BoundedMap<>(maxFiles, _ -> 1);
  private final BoundedMap<NameKey, Attributes> names = new BoundedMap<>(maxFiles, _ -> 1);
  private final BoundedMap<ChunkKey, ChunkLayout> layouts =
      new BoundedMap<>(2 * maxFiles, layout -> 1 + layout.extents().size());
  private final RecentChanges recent;
  private final BulkLoader bulk;
  private final Runnable unsubscribe;
  private volatile @Nullable InodeWatcher listener;
  private volatile boolean isWatching;
  private volatile long sinceNanos;
  private volatile long caughtUpNanos;

  public WatchedMetadata(Environment env, MetadataReader backend, Metrics metrics) {
    this.env = env;
    this.recent = new RecentChanges(env);
    this.bulk = new BulkLoader(env, this, () -> isCurrent() && nodes.weight() < maxFiles * 9 / 10);
    this.backend = backend;
    metrics.gauge(Metric.WATCH_CURRENT, () -> isCurrent() ? 1 : 0);
    metrics.gauge(Metric.WATCH_INODES, nodes::weight);
    this.unsubscribe = backend.watch(this);
  }

  /**
   * Sets the listener, which is notified of each change after this cache has invalidated the inode.
   */
  public void setListener(InodeWatcher watcher) {
    listener = watcher;
  }

  /**
   * Returns whether a result that was requested at {@code askedNanos} is still valid. If it is, the
   * listener will be notified when that ends.
   */
  public boolean isValid(long inode, long askedNanos) {
    return isCurrent() && askedNanos - sinceNanos >= 0 && !recent.isChangedSince(inode, askedNanos);
  }

  private boolean isCurrent() {
    return isWatching && env.nanoTime() - caughtUpNanos < MAX_STALENESS.toNanos();
  }

  @Override
  public void changed(List<Long> inodes) {
    for (long inode : inodes) {
      // Record the change before the invalidation, for threads that are fetching the inode, and
      // again after it, for threads that have just found the inode in the cache.
      recent.record(inode);
      nodes.remove(inode);
      recent.record(inode);
    }
    Optional.ofNullable(listener).ifPresent(watcher -> watcher.changed(inodes));
  }

  @Override
  public void caughtUp(long nanos) {
    caughtUpNanos = nanos;
    if (!isWatching) {
      nodes.clear();
      bulk.reset();
      sinceNanos = env.nanoTime();
      isWatching = true;
    }
  }

  @Override
  public void lostTrack() {
    if (isWatching) {
      isWatching = false;
      Optional.ofNullable(listener).ifPresent(InodeWatcher::lostTrack);
    }
  }

  @Override
  public void invalidate(long inode) {
    nodes.remove(inode);
  }

  /** Caches attributes if they are still valid, and returns the canonical object for them. */
  private Attributes cache(Attributes node, long askedNanos) {
    // Check under the entry's lock, so that a concurrent change is either seen here or removes the
    // entry afterwards.
    Attributes kept =
        nodes.compute(
            node.inode(),
            known -> !isValid(node.inode(), askedNanos) ? null : node.equals(known) ? known : node);
    return requireNonNullElse(kept, node);
  }

  @SuppressWarnings("ReferenceEquality")
  private boolean isCached(Attributes node) {
    return isCurrent() && nodes.get(node.inode()) == node;
  }

  private ChunkLayout cache(ChunkLayout layout, long chunk, long askedNanos) {
    var kept = new ChunkLayout(cache(layout.attributes(), askedNanos), layout.extents());
    layouts.put(new ChunkKey(layout.attributes().inode(), chunk), kept);
    return kept;
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    var key = new NameKey(directory, name);
    Attributes known = names.get(key);
    if (known != null && isCached(known)) {
      return Optional.of(known);
    }
    long askedNanos = env.nanoTime();
    Optional<Attributes> found =
        backend.lookup(directory, name).map(node -> cache(node, askedNanos));
    found.ifPresent(
        node -> {
          names.put(key, node);
          bulk.missed(directory);
        });
    return found;
  }

  @Override
  public Attributes attributes(long inode) {
    Attributes known = isCurrent() ? nodes.get(inode) : null;
    long askedNanos = env.nanoTime();
    return known != null ? known : cache(backend.attributes(inode), askedNanos);
  }

  @Override
  public ChunkLayout layout(long inode, long chunk) {
    ChunkLayout known = layouts.get(new ChunkKey(inode, chunk));
    if (known != null && isCached(known.attributes())) {
      return known;
    }
    long askedNanos = env.nanoTime();
    ChunkLayout layout = cache(backend.layout(inode, chunk), chunk, askedNanos);
    if (chunk == 0) {
      bulk.missed(layout.attributes().parent());
    }
    return layout;
  }

  @Override
  public List<ChunkLayout> firstLayouts(List<Long> inodes) {
    long askedNanos = env.nanoTime();
    var kept = new ArrayList<ChunkLayout>(inodes.size());
    for (ChunkLayout layout : backend.firstLayouts(inodes)) {
      kept.add(cache(layout, 0, askedNanos));
    }
    return kept;
  }

  @Override
  public DirPage list(long directory, String cursor) {
    long askedNanos = env.nanoTime();
    DirPage page = backend.list(directory, cursor);
    for (DirEntry entry : page.entries()) {
      names.put(new NameKey(directory, entry.name()), cache(entry.attributes(), askedNanos));
    }
    return page;
  }

  @Override
  public long root() {
    return backend.root();
  }

  @Override
  public byte[] linkTarget(long inode) {
    return backend.linkTarget(inode);
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return backend.xattr(inode, name);
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return backend.xattrNames(inode);
  }

  @Override
  public boolean hasAcls() {
    return backend.hasAcls();
  }

  @Override
  public Usage usage(long inode) {
    return backend.usage(inode);
  }

  @Override
  public void close() {
    unsubscribe.run();
    bulk.close();
  }
}
