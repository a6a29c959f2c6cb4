package io.larder.warmup;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.RateLimiter;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import io.larder.cache.WarmupTarget.BlockStatus;
import io.larder.cache.resident.ResidentFill;
import io.larder.config.Units;
import io.larder.vfs.FileLayouts;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.WarmupProgress.Phase;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * One warm-up. It plans whether the data fits, fetches the blocks, and then verifies that the
 * caches have them. It is complete only when one pass has found every block and the group's members
 * did not change during that pass.
 *
 * <p>A warm-up keeps no list of files or blocks. It walks its paths again for each step, so its
 * memory does not grow with the data set, and the caches are its only record of what is done.
 * Planning needs only listings if the data fits with space to spare. Otherwise it looks up each
 * block and asks the block's owners.
 */
public final class Warmup {
  /**
   * The most passes of verification. Each pass but the last also fetches the blocks that it finds
   * missing.
   */
  private static final int MAX_CHECKS = 4;

  private static final Duration QUEUE_POLL = Duration.ofMillis(100);

  /** How long to wait for another process that is making the same file resident. */
  private static final Duration OTHER_FILL_TIMEOUT = Duration.ofMinutes(10);

  private final Environment env;
  private final MetadataReader metadata;
  private final long root;
  private final WarmupSpec spec;
  private final WarmupContext context;
  private final WarmupTarget target;
  private final @Nullable WarmupPin warmupPin;
  private final @Nullable PinQuota quota;
  private final RateLimiter rateLimiter;
  private final ProgressCounter counter;
  private volatile @Nullable QueueTicket ticket;
  private volatile boolean isCancelled;

  /** Creates a warm-up. The spec's paths are relative to the directory {@code root}. */
  public Warmup(
      Environment env, MetadataReader metadata, long root, WarmupSpec spec, WarmupContext context) {
    this(env, metadata, root, spec, context, null);
  }

  /** Creates a warm-up whose pin, if it has one, must stay within the quota. */
  public Warmup(
      Environment env,
      MetadataReader metadata,
      long root,
      WarmupSpec spec,
      WarmupContext context,
      @Nullable PinQuota quota) {
    this.env = env;
    this.quota = spec.hold() == null ? null : quota;
    this.counter = new ProgressCounter(env);
    this.metadata = metadata;
    this.root = root;
    this.spec = spec;
    this.context = context;
    this.target = context.target();
    this.warmupPin = spec.hold() == null ? null : new WarmupPin(spec.hold(), target, env::now);
    this.rateLimiter = new RateLimiter(env, spec::megabits);
  }

  /** Starts the warm-up on a new thread. {@link #progress} reports how it ends. */
  public void start() {
    env.startWithDeepStack("warmup", this::run);
  }

  public void cancel() {
    isCancelled = true;
  }

  public WarmupProgress progress() {
    return counter.progress(isQueued());
  }

  private boolean isQueued() {
    QueueTicket now = ticket;
    return now != null && !now.isFirst();
  }

  /** Blocks while another warm-up is ahead in the queue, and throws if this one was cancelled. */
  private void checkpoint() {
    while (isQueued() && !isCancelled) {
      env.sleep(QUEUE_POLL);
    }
    if (isCancelled) {
      throw new LarderException(Reason.INTERRUPTED, "the warm-up was cancelled");
    }
  }

  private @Nullable Pin pin() {
    return warmupPin == null ? null : warmupPin.pin();
  }

  private void run() {
    try {
      if (warmupPin != null && warmupPin.isRelease()) {
        warmupPin.setFinalDeadline();
      } else {
        var files = new FileWalk(env, metadata, root, spec);
        var blocks = new BlockWalk(env, metadata, files, spec.concurrency(), this::checkpoint);
        switch (spec.action()) {
          case WARM, REPAIR -> fill(files, blocks);
          case CHECK, EVICT -> checkOrEvict(files, blocks);
        }
      }
      counter.enter(Phase.COMPLETE);
    } catch (RuntimeException e) {
      counter.fail(e instanceof LarderException known ? known : LarderException.system("warm", e));
    }
  }

  private void count(FileWalk files) {
    files.forEach(
        (_, file) -> {
          checkpoint();
          counter.files.incrementAndGet();
          counter.bytesTotal.addAndGet(file.lengthBytes());
        });
    counter.skipped = files.skipped();
  }

  /** Checks or evicts the blocks. Neither fetches anything, so neither waits in the queue. */
  private void checkOrEvict(FileWalk files, BlockWalk blocks) {
    count(files);
    counter.enter(Phase.VERIFYING);
    if (spec.action() == WarmupSpec.Action.CHECK) {
      check(blocks, false);
    } else {
      blocks.forEach(
          (_, key, fileBytes) -> {
            target.evict(key);
            counter.bytesDone.addAndGet(fileBytes);
          });
    }
  }

  private void fill(FileWalk files, BlockWalk blocks) {
    if (quota != null) {
      quota.prepare(env, blocks, target, requireNonNull(warmupPin), this::isWanted);
    }
    try (var joined = new QueueTicket(env, context.queue(), spec.priority())) {
      ticket = joined;
      count(files);
      checkpoint();
      WarmupPlan partial = plan(blocks);
      try (Cleanup _ = this::setFinalDeadline) {
        if (spec.action() == WarmupSpec.Action.WARM || partial != null) {
          counter.enter(Phase.WARMING);
          fetch(blocks, partial);
        }
        counter.enter(Phase.VERIFYING);
        verify(blocks, partial != null);
      }
    }
  }

  /** An action for try-with-resources, which keeps the first exception if the action throws too. */
  private interface Cleanup extends AutoCloseable {
    @Override
    void close();
  }

  /** Gives the pin its final deadline, whether or not the warm-up has succeeded. */
  private void setFinalDeadline() {
    if (warmupPin != null) {
      BlockWalk.withRetries(
          env,
          () -> {
            warmupPin.setFinalDeadline();
            return warmupPin;
          });
    }
  }

  /**
   * Checks that the data fits. Returns null if all of it does. Otherwise it throws, or, if a
   * partial warm-up is allowed, returns an empty plan that tracks the capacity as it is filled.
   */
  private @Nullable WarmupPlan plan(BlockWalk blocks) {
    var plan =
        new WarmupPlan(BlockWalk.withRetries(env, () -> target.capacities(warmupPin != null)));
    if (context.sourceGroup() == null
        && plan.surelyFits(counter.files.get(), counter.bytesTotal.get(), target)) {
      return null;
    }
    var wantedBytes = new AtomicLong();
    blocks.forEach(
        (_, key, fileBytes) -> {
          Map<String, BlockStatus> statuses = target.check(key, pin());
          if (isWanted(key, statuses)) {
            plan.add(key, WarmupPlan.cachesNeedingSpace(statuses));
            wantedBytes.addAndGet(fileBytes);
          }
        });
    if (context.sourceGroup() != null) {
      counter.bytesTotal.set(wantedBytes.get());
    }
    Optional<String> shortfall = plan.shortfall();
    if (shortfall.isPresent() && !spec.allowsPartial()) {
      throw new LarderException(
          Reason.NOT_CACHED, "the cache is too small, so nothing was fetched: " + shortfall.get());
    }
    return shortfall.isPresent() ? plan.emptied() : null;
  }

  /**
   * Returns whether a block is part of the warm-up. When copying from another group, only the
   * blocks that one of the two groups holds are.
   */
  private boolean isWanted(BlockKey key, Map<String, BlockStatus> statuses) {
    WarmupContext.SourceGroup sourceGroup = context.sourceGroup();
    return sourceGroup == null
        || isAnywhere(statuses)
        || isAnywhere(sourceGroup.target().check(key, null));
  }

  private static boolean isAnywhere(Map<String, BlockStatus> statuses) {
    return statuses.values().stream().anyMatch(status -> status != BlockStatus.ABSENT);
  }

  private void warm(BlockKey key, Map<String, BlockStatus> statuses) {
    if (quota != null) {
      quota.add(key);
    }
    if (statuses.containsValue(BlockStatus.ABSENT)) {
      rateLimiter.acquire(key.lengthBytes());
    }
    WarmupContext.SourceGroup sourceGroup = context.sourceGroup();
    target.warm(key, pin(), sourceGroup == null ? "" : sourceGroup.group());
  }

  private void recordFailure(String path, LarderException failure) {
    if (counter.addFailure(path, failure)) {
      throw counter.firstFailure().orElseThrow();
    }
  }

  private void fetch(BlockWalk blocks, @Nullable WarmupPlan partial) {
    boolean checksFirst = partial != null || spec.megabits() > 0 || context.sourceGroup() != null;
    blocks.forEach(
        new BlockWalk.Visitor() {
          @Override
          public BlockWalk.FileVisit file(String path, Attributes file) {
            return partial == null && context.sourceGroup() == null ? makeResident(file) : _ -> {};
          }

          @Override
          public void block(String path, BlockKey key, long fileBytes) {
            Map<String, BlockStatus> statuses = checksFirst ? target.check(key, pin()) : Map.of();
            if (isWanted(key, statuses)
                && (partial == null
                    || partial.tryAdd(key, WarmupPlan.cachesNeedingSpace(statuses)))) {
              warm(key, statuses);
              counter.bytesDone.addAndGet(fileBytes);
            }
          }

          @Override
          public void hole(long fileBytes) {
            counter.bytesDone.addAndGet(context.sourceGroup() == null ? fileBytes : 0);
          }

          @Override
          public void failed(String path, long fileBytes, LarderException failure) {
            // A block that no longer exists was most likely compacted. The verification will find
            // the block that replaced it.
            if (failure.reason() != Reason.OBJECT_MISSING) {
              recordFailure(path, failure);
            }
          }
        });
  }

  /** Has a large file's blocks written into a resident file, if the target is a local cache. */
  private BlockWalk.FileVisit makeResident(Attributes file) {
    Optional<ResidentFill> begun;
    try {
      begun = target.makeResident(() -> FileLayouts.of(metadata, file, _ -> true), pin());
    } catch (LarderException _) {
      // The walk of the file's blocks meets the same failure, and knows what to do about it.
      return _ -> {};
    }
    return isComplete -> {
      try (ResidentFill fill = begun.orElse(null)) {
        if (fill != null && isComplete && counter.firstFailure().isEmpty()) {
          var _ = fill.complete(OTHER_FILL_TIMEOUT);
        }
      }
    };
  }

  private void verify(BlockWalk blocks, boolean isPartial) {
    long missing = 0;
    for (int round = 1; round <= MAX_CHECKS; round++) {
      String members = target.membership();
      missing = check(blocks, !isPartial && round < MAX_CHECKS);
      if (isPartial
          ? counter.firstFailure().isEmpty()
          : missing == 0 && members.equals(target.membership())) {
        return;
      } else if (isPartial) {
        break;
      }
    }
    String counts =
        "only "
            + Units.formatSize(counter.bytesDone.get())
            + " of "
            + Units.formatSize(counter.bytesTotal.get());
    throw counter
        .firstFailure()
        .map(
            first ->
                new LarderException(first.reason(), counts + " is cached; " + first.getMessage()))
        .orElse(
            new LarderException(
                missing == 0 ? Reason.GROUP_UNAVAILABLE : Reason.NOT_CACHED,
                missing == 0
                    ? "the group's members kept changing"
                    : counts
                        + " stayed in the cache: other data pushes it out, or the files keep"
                        + " changing"));
  }

  /**
   * Asks the caches for every block, and returns the bytes that were missing. With {@code repairs},
   * it also fetches those blocks.
   */
  private long check(BlockWalk blocks, boolean repairs) {
    var total = new AtomicLong();
    var missing = new AtomicLong();
    if (repairs) {
      counter.clearFailures();
    }
    blocks.forEach(
        new BlockWalk.Visitor() {
          @Override
          public void block(String path, BlockKey key, long fileBytes) {
            Map<String, BlockStatus> statuses = target.check(key, pin());
            boolean isCached =
                statuses.values().stream()
                    .allMatch(
                        status ->
                            warmupPin == null
                                ? status != BlockStatus.ABSENT
                                : status == BlockStatus.PINNED);
            if (!isCached && !isWanted(key, statuses)) {
              return;
            } else if (!isCached && repairs) {
              warm(key, statuses);
            }
            count(fileBytes, isCached);
            if (spec.action() == WarmupSpec.Action.CHECK) {
              statuses.forEach(
                  (cache, status) ->
                      counter.bytesByCache.merge(
                          cache, status == BlockStatus.ABSENT ? 0 : fileBytes, Long::sum));
            }
          }

          @Override
          public void hole(long fileBytes) {
            count(context.sourceGroup() == null ? fileBytes : 0, true);
          }

          @Override
          public void failed(String path, long fileBytes, LarderException failure) {
            if (spec.action() == WarmupSpec.Action.CHECK) {
              throw failure;
            }
            count(fileBytes, false);
            recordFailure(path, failure);
          }

          private void count(long fileBytes, boolean isCached) {
            total.addAndGet(fileBytes);
            if (!isCached) {
              counter.recordMissing(missing.addAndGet(fileBytes), false);
            }
          }
        });
    counter.bytesTotal.set(total.get());
    counter.bytesDone.set(total.get() - missing.get());
    counter.recordMissing(missing.get(), true);
    return missing.get();
  }
}
