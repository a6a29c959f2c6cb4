package io.larder.vfs.watch;

import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.vfs.inode.RecentChanges;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.InodeWatcher;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Remembers a source's names, attributes and layouts until it reports a change, and fetches a
 * directory's in bulk once that is being read.
 *
 * <p>A name or a layout counts only while its inode still has the very attributes that it was
 * fetched with. So dropping those drops all that is known of the inode.
 */
public final class WatchedMetadata implements MetadataReader, InodeWatcher, AutoCloseable {
  /** Nothing is served from memory once the source's last word is older. */
  private static final Duration TRUST = Duration.ofSeconds(1);

  /** A quarter of the heap, at about a kilobyte for each file. */
  private static final int HEAP_BYTES_PER_FILE = 4096;

  private record Named(long directory, Name name) {}

  private record Window(long inode, long index) {}

  private final Environment env;
  private final MetadataReader source;
  private final long maxFiles = Runtime.getRuntime().maxMemory() / HEAP_BYTES_PER_FILE;
  private final Cache<Long, Attributes> nodes =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(maxFiles).build();
  private final Cache<Named, Attributes> names =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(maxFiles).build();
  private final Cache<Window, ChunkLayout> layouts =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumWeight(2 * maxFiles)
          .weigher((Window _, ChunkLayout layout) -> 1 + layout.extents().size())
          .build();
  private final RecentChanges recent;
  private final BulkLoader bulk;
  private final Runnable stop;
  private volatile @Nullable InodeWatcher follower;
  private volatile boolean isWatching;
  private volatile long sinceNanos;
  private volatile long caughtUpNanos;

  public WatchedMetadata(Environment env, MetadataReader source, Metrics metrics) {
    this.env = env;
    this.recent = new RecentChanges(env);
    this.bulk =
        new BulkLoader(env, this, () -> isCurrent() && nodes.estimatedSize() < maxFiles * 9 / 10);
    this.source = source;
    metrics.gauge(Metric.WATCH_CURRENT, () -> isCurrent() ? 1 : 0);
    metrics.gauge(Metric.WATCH_INODES, nodes::estimatedSize);
    this.stop = source.watch(this);
  }

  /** It hears of each change once that can no longer be missed here. */
  public void follow(InodeWatcher watcher) {
    follower = watcher;
  }

  /** Whether what was asked for at that time is still true, or else the follower will be told. */
  public boolean vouchesFor(long inode, long askedNanos) {
    return isCurrent() && askedNanos - sinceNanos >= 0 && !recent.isChangedSince(inode, askedNanos);
  }

  private boolean isCurrent() {
    return isWatching && env.nanoTime() - caughtUpNanos < TRUST.toNanos();
  }

  @Override
  public void changed(List<Long> inodes) {
    for (long inode : inodes) {
      // Before, for those who are fetching it; and after, for those who have just found it here.
      recent.record(inode);
      nodes.invalidate(inode);
      recent.record(inode);
    }
    Optional.ofNullable(follower).ifPresent(watcher -> watcher.changed(inodes));
  }

  @Override
  public void caughtUp(long nanos) {
    caughtUpNanos = nanos;
    if (!isWatching) {
      nodes.invalidateAll();
      bulk.forget();
      sinceNanos = env.nanoTime();
      isWatching = true;
    }
  }

  @Override
  public void lostTrack() {
    if (isWatching) {
      isWatching = false;
      Optional.ofNullable(follower).ifPresent(InodeWatcher::lostTrack);
    }
  }

  @Override
  public void doubt(long inode) {
    nodes.invalidate(inode);
  }

  /** Returns the object that stands for these attributes. */
  private Attributes keep(Attributes node, long askedNanos) {
    // Under the entry's lock, so that a change either is seen here or removes the entry afterwards.
    Attributes kept =
        nodes
            .asMap()
            .compute(
                node.inode(),
                (inode, known) ->
                    !vouchesFor(inode, askedNanos) ? null : node.equals(known) ? known : node);
    return requireNonNullElse(kept, node);
  }

  @SuppressWarnings("ReferenceEquality")
  private boolean holds(Attributes node) {
    return isCurrent() && nodes.getIfPresent(node.inode()) == node;
  }

  private ChunkLayout keep(ChunkLayout layout, long window, long askedNanos) {
    var kept = new ChunkLayout(keep(layout.attributes(), askedNanos), layout.extents());
    layouts.put(new Window(layout.attributes().inode(), window), kept);
    return kept;
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    var named = new Named(directory, name);
    Attributes known = names.getIfPresent(named);
    if (known != null && holds(known)) {
      return Optional.of(known);
    }
    long askedNanos = env.nanoTime();
    Optional<Attributes> found = source.lookup(directory, name).map(node -> keep(node, askedNanos));
    found.ifPresent(
        node -> {
          names.put(named, node);
          bulk.missed(directory);
        });
    return found;
  }

  @Override
  public Attributes attributes(long inode) {
    Attributes known = isCurrent() ? nodes.getIfPresent(inode) : null;
    long askedNanos = env.nanoTime();
    return known != null ? known : keep(source.attributes(inode), askedNanos);
  }

  @Override
  public ChunkLayout layout(long inode, long window) {
    ChunkLayout known = layouts.getIfPresent(new Window(inode, window));
    if (known != null && holds(known.attributes())) {
      return known;
    }
    long askedNanos = env.nanoTime();
    ChunkLayout layout = keep(source.layout(inode, window), window, askedNanos);
    if (window == 0) {
      bulk.missed(layout.attributes().parent());
    }
    return layout;
  }

  @Override
  public List<ChunkLayout> firstLayouts(List<Long> inodes) {
    long askedNanos = env.nanoTime();
    return source.firstLayouts(inodes).stream().map(layout -> keep(layout, 0, askedNanos)).toList();
  }

  @Override
  public DirPage list(long directory, String cursor) {
    long askedNanos = env.nanoTime();
    DirPage page = source.list(directory, cursor);
    page.entries()
        .forEach(
            entry ->
                names.put(
                    new Named(directory, entry.name()), keep(entry.attributes(), askedNanos)));
    return page;
  }

  @Override
  public long root() {
    return source.root();
  }

  @Override
  public byte[] linkTarget(long inode) {
    return source.linkTarget(inode);
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return source.xattr(inode, name);
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return source.xattrNames(inode);
  }

  @Override
  public boolean hasAcls() {
    return source.hasAcls();
  }

  @Override
  public Usage usage(long inode) {
    return source.usage(inode);
  }

  @Override
  public void close() {
    stop.run();
    bulk.close();
  }
}
