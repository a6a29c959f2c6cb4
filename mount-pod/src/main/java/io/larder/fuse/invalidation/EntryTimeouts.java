package io.larder.fuse.invalidation;

import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.NodeIds;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.InodeWatcher;
import io.larder.vfs.watch.WatchedMetadata;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import java.util.function.LongPredicate;
import java.util.function.Supplier;

/**
 * On a watched mount, gives the kernel long timeouts for files' names and attributes, and
 * invalidates them when the files change. Directories, symbolic links and missing names keep the
 * short timeouts: they are few, and invalidating a directory's name would disturb the programs that
 * work in it.
 *
 * <p>A name is recorded before its validity is checked, and a change is recorded before names are
 * looked up, so one of the two always sees the other. A reply may still reach the kernel after the
 * notification that should have invalidated it, so each notification is repeated later.
 *
 * <p>A notification also makes the kernel ignore the replies that are in flight, and their callers
 * continue with the old length. So a repeat is skipped while the kernel is asking for the file.
 */
public final class EntryTimeouts implements InodeWatcher {
  private static final Duration LONG_TIMEOUT = Duration.ofHours(1);

  /**
   * The table keeps a name this much longer than the kernel, whose timeout starts a little later.
   */
  private static final Duration MARGIN = Duration.ofMinutes(1);

  private static final List<Duration> REPEATS =
      List.of(Duration.ofMillis(500), Duration.ofSeconds(10));

  /** The time that the kernel is given to apply a reply that has been sent. */
  private static final Duration REPLY_LAG = Duration.ofMillis(100);

  private final Environment env;
  private final WatchedMetadata metadata;
  private final long rootInode;
  private final NameTable names;
  private final KernelCache kernel;
  private final Notifier notifier;
  private final Responder responder;
  private final Counter invalidations;
  private final Counter declined;

  /**
   * The checker asks the metadata engine, and may wait for it. The invalidator only notifies the
   * kernel.
   */
  private final BoundedExecutor checker;

  private final Executor invalidator;
  private final Set<Long> reported = ConcurrentHashMap.newKeySet();

  /** The number of GETATTRs in flight for each inode. */
  private final Map<Long, Integer> asked = new ConcurrentHashMap<>();

  private final AtomicBoolean isInvalidatingAll = new AtomicBoolean();

  public EntryTimeouts(
      Environment env,
      FuseDevice device,
      FileSystem fileSystem,
      WatchedMetadata metadata,
      NameTable names,
      KernelCache kernel,
      Notifier notifier,
      Metrics metrics) {
    this.env = env;
    this.invalidator = env.pool("invalidate", 1);
    this.checker = new BoundedExecutor(env, "check-changes", 1, 2);
    this.metadata = metadata;
    this.rootInode = fileSystem.root();
    this.names = names;
    this.kernel = kernel;
    this.notifier = notifier;
    this.responder = new Responder(device);
    this.invalidations = metrics.counter(Metric.WATCH_RECALLS);
    this.declined = metrics.counter(Metric.WATCH_DECLINED);
  }

  /**
   * Starts watching. All that the last server gave the kernel is invalidated, as changes may have
   * been missed.
   */
  public void start() {
    metadata.setListener(this);
    notifier.keepRunning(this::lostTrack);
  }

  /**
   * Returns how long the kernel may keep a name and its attributes, or zero for the ordinary
   * timeout.
   */
  public Duration grant(long directory, Name name, Attributes file, long askedNanos) {
    if (!mayKeepLong(file)) {
      return Duration.ZERO;
    }
    long now = env.nanoTime();
    if (!names.put(
        new NameTable.Entry(file.inode(), directory, name),
        now,
        now + LONG_TIMEOUT.plus(MARGIN).toNanos())) {
      declined.increment();
      return Duration.ZERO;
    }
    return metadata.isValid(file.inode(), askedNanos) ? LONG_TIMEOUT : Duration.ZERO;
  }

  /** Fetches the attributes for a GETATTR, and counts it as in flight meanwhile. */
  public Attributes whileAsked(long inode, Supplier<Attributes> fetch) {
    asked.merge(inode, 1, Integer::sum);
    try {
      return fetch.get();
    } finally {
      asked.computeIfPresent(inode, (_, count) -> count == 1 ? null : count - 1);
    }
  }

  /** As {@link #grant(long, Name, Attributes, long)}, for attributes alone. */
  public Duration grant(Attributes file, long askedNanos) {
    long left =
        mayKeepLong(file) ? names.nanosLeft(file.inode(), env.nanoTime()) - MARGIN.toNanos() : 0;
    return left > 0 && metadata.isValid(file.inode(), askedNanos)
        ? Duration.ofNanos(left)
        : Duration.ZERO;
  }

  /**
   * Also invalidates the file if this is a new version. That can arrive before the notification of
   * its change, whose check would then find nothing changed.
   */
  private boolean mayKeepLong(Attributes file) {
    if (file.type() != FileType.FILE
        || SpecialFiles.isSpecial(file.inode())
        || NodeIds.isAlias(file.inode())) {
      return false;
    }
    if (kernel.replaceVersion(file)) {
      later(REPLY_LAG, () -> invalidate(List.of(file.inode())));
    }
    return true;
  }

  @Override
  public void changed(List<Long> inodes) {
    inodes.stream().filter(kernel::hasSeen).forEach(reported::add);
    if (!reported.isEmpty()) {
      checker.offer(this::checkReported);
    }
  }

  /**
   * Checks which of the reported files have really changed. A report may be about another volume in
   * the same Redis, or only about an access time.
   */
  private void checkReported() {
    while (!reported.isEmpty()) {
      List<Long> batch = reported.stream().limit(1000).toList();
      batch.forEach(reported::remove);
      var changed = new HashSet<>(batch);
      try {
        metadata.firstLayouts(batch).stream()
            .map(ChunkLayout::attributes)
            .filter(kernel::hasAttributes)
            .forEach(file -> changed.remove(file.inode()));
      } finally {
        invalidate(List.copyOf(changed));
      }
    }
  }

  private void invalidate(List<Long> inodes) {
    invalidations.increment(inodes.size());
    inodes.forEach(kernel::markChanged);
    Consumer<LongPredicate> notify =
        drops -> {
          inodes.stream().filter(drops::test).forEach(responder::invalidateAttributes);
          for (long inode : inodes) {
            names.entriesOf(inode, env.nanoTime()).forEach(this::expire);
          }
          notifier.flush();
        };
    invalidator.execute(() -> notify.accept(_ -> true));
    REPEATS.forEach(delay -> later(delay, () -> notify.accept(this::isNotAsked)));
    invalidator.execute(
        () -> {
          inodes.forEach(notifier::queuePages);
          notifier.flush();
        });
  }

  /** While the kernel is asking for a file's attributes, it has no valid ones to invalidate. */
  private boolean isNotAsked(long inode) {
    return !asked.containsKey(inode);
  }

  private void later(Duration delay, Runnable task) {
    var _ = env.after(delay, () -> invalidator.execute(task));
  }

  private void expire(NameTable.Entry entry) {
    notifier.queueEntry(
        entry.directory() == rootInode ? FuseRequest.ROOT_NODE : entry.directory(), entry.name());
  }

  @Override
  public void caughtUp(long nanos) {}

  /**
   * Invalidates every name. Pages stay, as the next look-up shows whether they are of an old
   * version. The exception is a file that has ever changed: a process that died may have been about
   * to invalidate its pages.
   */
  @Override
  public void lostTrack() {
    if (isInvalidatingAll.compareAndSet(false, true)) {
      invalidator.execute(
          () -> {
            isInvalidatingAll.set(false);
            invalidateAll(_ -> true);
          });
      later(REPEATS.getFirst(), () -> invalidateAll(this::isNotAsked));
    }
  }

  /**
   * Invalidates all attributes before any name, because a name may wait for a look-up that is
   * waiting for Redis.
   */
  private void invalidateAll(LongPredicate drops) {
    names.forEach(
        env.nanoTime(),
        entry -> {
          if (drops.test(entry.inode())) {
            responder.invalidateAttributes(entry.inode());
          }
        });
    names.forEach(
        env.nanoTime(),
        entry -> {
          expire(entry);
          if (kernel.hasEverChanged(entry.inode())) {
            notifier.queuePages(entry.inode());
          }
        });
    notifier.flush();
  }
}
