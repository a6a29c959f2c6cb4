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
import java.util.Arrays;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** A bucket, as the place where caches get its blocks: each a range of one version of an object. */
public final class BucketOrigin implements Origin {
  private final Environment env;
  private final BucketUrl url;
  private final BucketRequests link;
  private final OutageTracker outage;
  private final RetryPolicy patience;
  private final Semaphore downloads;
  private final RateLimiter rate;
  private final Counter downloadedBytes;
  private final Counter requests;
  private final Counter errors;
  private volatile Consumer<String> whenGone = _ -> {};
  private volatile @Nullable CacheUpdater recaching;

  public BucketOrigin(Environment env, Bucket bucket, Options options, Metrics metrics) {
    this.env = env;
    this.url = bucket.url();
    this.link = bucket.link();
    this.outage = bucket.health().downloads();
    this.patience = Settings.patience(options);
    this.downloads = new Semaphore(options.get(Settings.MAX_DOWNLOADS));
    long megabits = options.get(Settings.DOWNLOAD_LIMIT);
    this.rate = new RateLimiter(env, () -> megabits);
    downloadedBytes = metrics.counter(Metric.STORE_DOWNLOADED_BYTES);
    requests = metrics.counter(Metric.STORE_REQUESTS);
    errors = metrics.counter(Metric.STORE_ERRORS);
  }

  /** The listener hears the key of each object that was not the version asked for. */
  void reportTo(Consumer<String> listener) {
    whenGone = listener;
  }

  /** Blocks that are only waiting for their new names are then not downloaded. */
  void consult(CacheUpdater pending) {
    recaching = pending;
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
    CacheUpdater pending = recaching;
    // Peers name the block, and this process's keys may reach further than the prefix that it
    // serves.
    if (!block.bucket().equals(url.bucket())
        || !block.key().startsWith(url.prefix())
        || !Arrays.stream(block.key().split("/", -1)).allMatch(ObjectKeys::isShown)) {
      throw new LarderException(Reason.OBJECT_MISSING, "the block " + key + " is not in " + url);
    } else if (pending != null && pending.read(block, offset, into)) {
      return;
    }
    rate.take(into.byteSize());
    OutageTracker.Call attempts = outage.begin(patience);
    // A body that was cut short may come whole, and a key may have been replaced since the request.
    Backoff once = RetryPolicy.ofRetries(Math.min(1, patience.retries())).begin(env);
    while (true) {
      try {
        fetch(block, offset, into);
        attempts.answered();
        return;
      } catch (LarderException e) {
        errors.increment();
        if (e.reason() == Reason.OBJECT_MISSING) {
          whenGone.accept(block.key());
          throw e;
        } else if (link.mayPass(e)) {
          attempts.pauseOrThrow(e);
        } else {
          once.pauseOrThrow(e);
        }
      }
    }
  }

  private void fetch(ObjectVersion.Block block, int offset, MemorySegment into) {
    downloads.acquireUninterruptibly();
    try {
      requests.increment();
      link.store()
          .read(
              block.key(), block.etag(), block.index() * ObjectVersion.BLOCK_BYTES + offset, into);
      downloadedBytes.increment((double) into.byteSize());
      link.answered();
    } finally {
      downloads.release();
    }
  }
}
