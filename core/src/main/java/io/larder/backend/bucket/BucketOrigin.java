package io.larder.backend.bucket;

import io.larder.backend.bucket.upload.CacheUpdater;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.RateLimiter;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockKey;
import io.larder.cache.Origin;
import io.larder.config.BucketUrl;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Arrays;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Downloads a bucket's blocks for the cache. Each block is a range of one version of an object. */
final class BucketOrigin implements Origin {
  /** If this many objects fail and none is downloaded, the fault is not with the objects. */
  private static final int OUTAGE_KEYS = 4;

  private static final Duration MAX_PAUSE = Duration.ofSeconds(2);

  private final Environment env;
  private final BucketUrl url;
  private final BucketRequests requests;
  private final OutageTracker outage;
  private final RetryPolicy retryPolicy;
  private final Semaphore downloads;
  private final RateLimiter rate;
  private final Counter downloadedBytes;
  private final Counter requestCount;
  private final Counter errorCount;
  private final Set<String> failingKeys = ConcurrentHashMap.newKeySet();
  private volatile Consumer<String> staleListener = _ -> {};
  private volatile @Nullable CacheUpdater cacheUpdater;

  BucketOrigin(Environment env, Bucket bucket, Options options, Metrics metrics) {
    this.env = env;
    this.url = bucket.url();
    this.requests = bucket.requests();
    this.outage = bucket.health().downloads();
    this.retryPolicy = Settings.retryPolicy(options);
    this.downloads = new Semaphore(options.get(Settings.MAX_DOWNLOADS));
    long megabits = options.get(Settings.DOWNLOAD_LIMIT);
    this.rate = new RateLimiter(env, () -> megabits);
    downloadedBytes = metrics.counter(Metric.STORE_DOWNLOADED_BYTES);
    requestCount = metrics.counter(Metric.STORE_REQUESTS);
    errorCount = metrics.counter(Metric.STORE_ERRORS);
  }

  /**
   * Sets the listener that receives the key of each object that turns out to be replaced or
   * deleted.
   */
  void onStaleObject(Consumer<String> listener) {
    staleListener = listener;
  }

  /**
   * Sets the updater to ask before each download, so that a block that is cached under its previous
   * name is not downloaded.
   */
  void useCacheUpdater(CacheUpdater updater) {
    cacheUpdater = updater;
  }

  public long downloadedBytes() {
    return (long) downloadedBytes.count();
  }

  @Override
  public boolean readsRanges() {
    return true;
  }

  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    var block = ObjectVersion.Block.of(key);
    CacheUpdater updater = cacheUpdater;
    // A peer can ask for any block, and this process's credentials may give access to more than the
    // prefix that it serves.
    if (!block.bucket().equals(url.bucket())
        || !block.key().startsWith(url.prefix())
        || !Arrays.stream(block.key().split("/", -1)).allMatch(ObjectKeys::isValidName)) {
      throw new LarderException(Reason.OBJECT_MISSING, "the block " + key + " is not in " + url);
    } else if (updater != null && updater.read(block, offset, into)) {
      return;
    }
    rate.acquire(into.byteSize());
    OutageTracker.Call attempts = outage.begin(retryPolicy);
    // Other failures get one retry: a truncated body may arrive whole, and the credentials may have
    // been rotated since the request.
    Backoff once = RetryPolicy.ofRetries(Math.min(1, retryPolicy.retries())).begin(env);
    Backoff alone = retryPolicy.withMaxPause(MAX_PAUSE).begin(env);
    long failedNanos = env.nanoTime();
    while (true) {
      try {
        fetch(block, offset, into);
        failingKeys.clear();
        attempts.recordResponse();
        return;
      } catch (LarderException e) {
        errorCount.increment();
        if (e.reason() == Reason.OBJECT_MISSING) {
          staleListener.accept(block.key());
          throw e;
        } else if (requests.isTransient(e)) {
          long sinceNanos = failedNanos;
          failedNanos = env.nanoTime();
          if (failsAlone(block.key(), sinceNanos)) {
            alone.pauseOrThrow(e);
          } else {
            attempts.pauseOrThrow(e);
          }
        } else if (!once.pause()) {
          throw requests.asFinal(e);
        }
      }
    }
  }

  /**
   * Returns whether the bucket has responded to other requests since this download last failed. The
   * failure is then no outage, which would be reported and would use up the others' timeouts.
   */
  private boolean failsAlone(String key, long sinceNanos) {
    if (failingKeys.size() < OUTAGE_KEYS) {
      failingKeys.add(key);
    }
    if (failingKeys.size() >= OUTAGE_KEYS) {
      return false;
    }
    boolean hasResponded = requests.hasRespondedSince(sinceNanos);
    requests.startProbing();
    return hasResponded;
  }

  private void fetch(ObjectVersion.Block block, int offset, MemorySegment into) {
    downloads.acquireUninterruptibly();
    try {
      requestCount.increment();
      requests
          .store()
          .read(
              block.key(), block.etag(), block.index() * ObjectVersion.BLOCK_BYTES + offset, into);
      downloadedBytes.increment((double) into.byteSize());
      requests.recordResponse();
    } finally {
      downloads.release();
    }
  }
}
