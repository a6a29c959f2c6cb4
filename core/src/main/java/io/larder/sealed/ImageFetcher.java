package io.larder.sealed;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockId;
import io.larder.cache.WarmupTarget;
import io.larder.vfs.spi.Extent;
import io.larder.warmup.Warmup;
import io.larder.warmup.WarmupContext;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Chooses the {@link FetchUnit} for an image, and warms an image that fits while it is being read.
 *
 * <p>An image that fits by its size may still lose its place to other data. Each miss would then
 * fetch a whole block again and again. So after a warm-up a sample of the blocks is checked from
 * time to time, and if too many are gone, that cache no longer counts as large enough.
 */
final class ImageFetcher implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ImageFetcher.class);
  private static final double USABLE_SHARE = 0.95;
  private static final int SAMPLE_BLOCKS = 32;
  private static final int MAX_MISSING_IN_SAMPLE = 4;

  /** A look at a few files does not fetch the data set. */
  private static final int READS_BEFORE_FETCH = 16;

  private static final Duration CHECK_PERIOD = Duration.ofSeconds(10);
  private static final Duration POLL = Duration.ofMillis(100);

  /** How long a cache that has lost the image is left alone. */
  private static final Duration RETRY_PAUSE = Duration.ofHours(1);

  private static final WarmupSpec WHOLE_FILE =
      new WarmupSpec(
          WarmupSpec.Action.WARM,
          List.of("/"),
          List.of(),
          /* isShallow= */ false,
          WarmupSpec.DEFAULT_CONCURRENCY,
          /* megabits= */ 0,
          /* priority= */ 0,
          /* allowsPartial= */ false,
          /* isLocal= */ false,
          /* hold= */ null,
          /* mountPoint= */ null);

  /** What is known of the local cache, or of the group. */
  private final class Tier {
    boolean wasWarmed;
    long retryNanos = env.nanoTime();

    boolean isLeftAlone() {
      return env.nanoTime() - retryNanos < 0;
    }
  }

  private final Environment env;
  private final ImageFile file;
  private final BlockCache cache;
  private final WarmupContext context;
  private final Tier local;
  private final Tier group;
  private final Semaphore reads = new Semaphore(0);
  private final Thread thread;
  private volatile FetchUnit unit;
  private boolean fitsInGroup;

  ImageFetcher(Environment env, ImageFile file, BlockCache cache, WarmupContext context) {
    this.env = env;
    this.file = file;
    this.cache = cache;
    this.context = context;
    this.local = new Tier();
    this.group = new Tier();
    this.unit = choose();
    this.thread = env.start("image-fetcher", this::run);
  }

  FetchUnit unit() {
    return unit;
  }

  void countRead() {
    if (reads.availablePermits() < READS_BEFORE_FETCH) {
      reads.release();
    }
  }

  private FetchUnit choose() {
    if (!local.isLeftAlone() && fitsIn(cache.disk().capacityBytes())) {
      return FetchUnit.BLOCK;
    }
    return fittingGroup().isPresent() ? FetchUnit.BLOCK_IN_GROUP : FetchUnit.FILE;
  }

  private boolean fitsIn(long capacityBytes) {
    return (double) file.attributes().lengthBytes() <= USABLE_SHARE * (double) capacityBytes;
  }

  /**
   * A group that does not answer for a moment has not become too small, so its last answer holds.
   */
  private Optional<WarmupTarget> fittingGroup() {
    WarmupTarget members;
    try {
      members =
          context.group() == null || group.isLeftAlone()
              ? null
              : context.preferringGroup().target();
    } catch (LarderException _) {
      // It has no members.
      return Optional.empty();
    }
    try {
      if (members != null) {
        long bytes =
            members.capacities(false).values().stream()
                .mapToLong(WarmupTarget.Capacity::bytes)
                .sum();
        fitsInGroup = fitsIn(bytes / Math.max(1, members.ownersOf(new BlockId(0, 0)).size()));
      }
    } catch (LarderException e) {
      LOG.debug("cannot ask the group for its capacity: {}", e.getMessage());
    }
    return Optional.ofNullable(members).filter(_ -> fitsInGroup);
  }

  private void run() {
    try {
      while (true) {
        reads.acquire(READS_BEFORE_FETCH);
        tend();
        env.sleep(CHECK_PERIOD);
      }
    } catch (InterruptedException | LarderException _) {
      // The mount has ended.
    }
  }

  /** The group comes first, so that all nodes together download each block only once. */
  private void tend() {
    try {
      chooseAgain();
      fittingGroup().ifPresent(members -> keepIn(group, members));
      if (unit == FetchUnit.BLOCK) {
        keepIn(local, context.target());
      }
      chooseAgain();
    } catch (LarderException e) {
      if (e.reason() == Reason.INTERRUPTED) {
        throw e;
      }
      LOG.warn("cannot fetch the image '{}' ahead of its readers: {}", file.path(), e.getMessage());
    }
  }

  private void chooseAgain() {
    FetchUnit next = choose();
    if (next == FetchUnit.FILE && unit != next) {
      LOG.info(
          "the image '{}' does not stay cached, so its files are fetched one by one", file.path());
    }
    unit = next;
  }

  private void keepIn(Tier tier, WarmupTarget target) {
    int missing = missingInSample(target);
    if (missing > 0 && !tier.wasWarmed) {
      tier.wasWarmed = warm(target);
      missing = tier.wasWarmed ? 0 : SAMPLE_BLOCKS;
    }
    if (missing > MAX_MISSING_IN_SAMPLE) {
      tier.wasWarmed = false;
      tier.retryNanos = env.nanoTime() + RETRY_PAUSE.toNanos();
    }
  }

  private int missingInSample(WarmupTarget target) {
    int missing = 0;
    for (int sample = 0; sample < SAMPLE_BLOCKS; sample++) {
      long address = env.random().nextLong(file.attributes().lengthBytes());
      for (Extent extent : file.extentsOf(address, 1, 0)) {
        missing +=
            target.check(extent.block(), null).containsValue(WarmupTarget.BlockStatus.ABSENT)
                ? 1
                : 0;
      }
    }
    return missing;
  }

  /** Returns false if the cache could not keep the image. An outage is thrown. */
  private boolean warm(WarmupTarget target) {
    var warmup =
        new Warmup(
            env,
            file.volume(),
            file.attributes().inode(),
            WHOLE_FILE,
            new WarmupContext(target, null, null));
    warmup.start();
    try {
      while (!warmup.progress().isOver()) {
        env.sleep(POLL);
      }
    } finally {
      warmup.cancel();
    }
    WarmupProgress end = warmup.progress();
    if (end.outage().isPresent()) {
      throw new LarderException(end.outage().get(), end.message());
    }
    return end.phase() == WarmupProgress.Phase.COMPLETE;
  }

  @Override
  public void close() {
    thread.interrupt();
  }
}
