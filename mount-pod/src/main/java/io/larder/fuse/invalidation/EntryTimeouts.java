package io.larder.fuse.invalidation;

import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.protocol.FuseRequest;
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
 * Lets the kernel keep files' names and attributes for long, and takes them back when they change.
 * Directories, symbolic links and names that do not exist get no lease: they are few, and taking a
 * directory's name back would disturb whoever works in it.
 *
 * <p>A lease is noted before it is checked, and a change is recorded before leases are looked up,
 * so one always sees the other. An answer may still reach the kernel after the notification that
 * outdates it, which is why each is sent again later. But a notification also makes the kernel
 * ignore the answers that are under way, and their readers go on with the length that it had. So
 * none is sent across an answer if that can be helped.
 */
public final class EntryTimeouts implements InodeWatcher {
  private static final Duration TERM = Duration.ofHours(1);

  /** The table keeps a name for longer than the kernel, whose time begins a little later. */
  private static final Duration MARGIN = Duration.ofMinutes(1);

  private static final List<Duration> REPEATS =
      List.of(Duration.ofMillis(500), Duration.ofSeconds(10));

  /** For the kernel to take an answer that has been sent. */
  private static final Duration ANSWER_LAG = Duration.ofMillis(100);

  private final Environment env;
  private final WatchedMetadata source;
  private final long rootInode;
  private final NameTable names;
  private final KernelCache kernel;
  private final Notifier notifier;
  private final Responder responder;
  private final Counter recalls;
  private final Counter declined;

  /** One thread asks Redis, and so may wait for it. The other only tells the kernel. */
  private final BoundedExecutor checker;

  private final Executor recaller;
  private final Set<Long> suspects = ConcurrentHashMap.newKeySet();

  /** The inodes whose attributes the kernel is waiting for, and how many times. */
  private final Map<Long, Integer> asked = new ConcurrentHashMap<>();

  private final AtomicBoolean isRecallingAll = new AtomicBoolean();

  public EntryTimeouts(
      Environment env,
      FuseDevice device,
      FileSystem fileSystem,
      WatchedMetadata source,
      NameTable names,
      KernelCache kernel,
      Notifier notifier,
      Metrics metrics) {
    this.env = env;
    this.recaller = env.pool("lease-recall", 1);
    this.checker = new BoundedExecutor(env, "lease-check", 1, 2);
    this.source = source;
    this.rootInode = fileSystem.root();
    this.names = names;
    this.kernel = kernel;
    this.notifier = notifier;
    this.responder = new Responder(device);
    this.recalls = metrics.counter(Metric.WATCH_RECALLS);
    this.declined = metrics.counter(Metric.WATCH_DECLINED);
  }

  /** A predecessor's leases are taken back, as changes were missed in between. */
  public void start() {
    source.follow(this);
    notifier.start(this::lostTrack);
  }

  /**
   * For how long the kernel may keep a name and its attributes; zero if only for the usual time.
   */
  public Duration grant(long directory, Name name, Attributes file, long askedNanos) {
    if (!isLeasable(file)) {
      return Duration.ZERO;
    }
    long now = env.nanoTime();
    if (!names.put(
        new NameTable.Link(file.inode(), directory, name),
        now,
        now + TERM.plus(MARGIN).toNanos())) {
      declined.increment();
      return Duration.ZERO;
    }
    return source.vouchesFor(file.inode(), askedNanos) ? TERM : Duration.ZERO;
  }

  /** Runs the work of a GETATTR, up to its {@link #grant}. */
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
        isLeasable(file) ? names.nanosLeft(file.inode(), env.nanoTime()) - MARGIN.toNanos() : 0;
    return left > 0 && source.vouchesFor(file.inode(), askedNanos)
        ? Duration.ofNanos(left)
        : Duration.ZERO;
  }

  /** A new version may get here before the news of it, and will then look unchanged. */
  private boolean isLeasable(Attributes file) {
    if (file.type() != FileType.FILE || SpecialFiles.isSpecial(file.inode())) {
      return false;
    }
    if (kernel.replaceVersion(file)) {
      later(ANSWER_LAG, () -> recall(List.of(file.inode())));
    }
    return true;
  }

  @Override
  public void changed(List<Long> inodes) {
    inodes.stream().filter(kernel::hasSeen).forEach(suspects::add);
    if (!suspects.isEmpty()) {
      checker.offer(this::checkSuspects);
    }
  }

  /** A report may be of another volume in the same Redis, or only of an access time. */
  private void checkSuspects() {
    while (!suspects.isEmpty()) {
      List<Long> batch = suspects.stream().limit(1000).toList();
      batch.forEach(suspects::remove);
      var changed = new HashSet<>(batch);
      try {
        source.firstLayouts(batch).stream()
            .map(ChunkLayout::attributes)
            .filter(kernel::hasAttributes)
            .forEach(file -> changed.remove(file.inode()));
      } finally {
        recall(List.copyOf(changed));
      }
    }
  }

  private void recall(List<Long> inodes) {
    recalls.increment(inodes.size());
    inodes.forEach(kernel::markChanged);
    Consumer<LongPredicate> notify =
        drops -> {
          inodes.stream().filter(drops::test).forEach(responder::dropAttributes);
          for (long inode : inodes) {
            names.linksOf(inode, env.nanoTime()).forEach(this::expire);
          }
          notifier.flush();
        };
    recaller.execute(() -> notify.accept(_ -> true));
    REPEATS.forEach(delay -> later(delay, () -> notify.accept(this::isNotAsked)));
    recaller.execute(
        () -> {
          inodes.forEach(notifier::dropPages);
          notifier.flush();
        });
  }

  /** A kernel that is asking has no valid attributes to drop. */
  private boolean isNotAsked(long inode) {
    return !asked.containsKey(inode);
  }

  private void later(Duration delay, Runnable task) {
    var _ = env.after(delay, () -> recaller.execute(task));
  }

  private void expire(NameTable.Link link) {
    notifier.expireName(
        link.directory() == rootInode ? FuseRequest.ROOT_NODE : link.directory(), link.name());
  }

  @Override
  public void caughtUp(long nanos) {}

  /**
   * Pages stay, and the next look-up finds whether they are of another version; unless a dead
   * process may have been about to drop them.
   */
  @Override
  public void lostTrack() {
    if (isRecallingAll.compareAndSet(false, true)) {
      recaller.execute(
          () -> {
            isRecallingAll.set(false);
            recallAll(_ -> true);
          });
      later(REPEATS.getFirst(), () -> recallAll(this::isNotAsked));
    }
  }

  /** Attributes go first, as a name may wait for a look-up that waits for Redis. */
  private void recallAll(LongPredicate drops) {
    names.forEach(
        env.nanoTime(),
        link -> {
          if (drops.test(link.inode())) {
            responder.dropAttributes(link.inode());
          }
        });
    names.forEach(
        env.nanoTime(),
        link -> {
          expire(link);
          if (kernel.hasEverChanged(link.inode())) {
            notifier.dropPages(link.inode());
          }
        });
    notifier.flush();
  }
}
