package io.larder.backend.bucket.upload;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.LoadingCache;
import io.larder.backend.bucket.BucketRequests;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.RateLimiter;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.objectstore.PlainBucket;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Function;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The requests that change a bucket, each repeated for as long as {@code write-timeout} allows. */
public final class WriteRequests implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(WriteRequests.class);

  /** Of a copy within the server, which must not be silent for as long as a download may. */
  private static final long COPY_PART_BYTES = 256 << 20;

  static final int MAX_PARTS = 10_000;
  private static final int MAX_ABORTS = 10_000;
  private static final Duration CLOSE_PATIENCE = Duration.ofSeconds(5);

  private final BucketRequests link;
  private final RetryPolicy patience;
  private final RateLimiter rate;
  private final Counter uploadedBytes;
  private final BoundedExecutor aborts;

  /** Held by whoever changes a key, from the request until the catalog has the result. */
  private final LoadingCache<String, ReentrantLock> locks =
      Caffeine.newBuilder().executor(Runnable::run).weakValues().build(_ -> new ReentrantLock());

  public WriteRequests(Environment env, BucketRequests link, Options options, Metrics metrics) {
    this.aborts = new BoundedExecutor(env, "abort-upload", 1, MAX_ABORTS);
    this.link = link;
    this.patience = patience(options);
    long megabits = options.get(Settings.UPLOAD_LIMIT);
    this.rate = new RateLimiter(env, () -> megabits);
    this.uploadedBytes = metrics.counter(Metric.STORE_UPLOADED_BYTES);
  }

  public static RetryPolicy patience(Options options) {
    return new RetryPolicy(
        Settings.patience(options).retries(), options.get(BucketSettings.WRITE_TIMEOUT));
  }

  public RetryPolicy patience() {
    return patience;
  }

  void requireReachable() {
    link.requireUp(patience);
  }

  public void withKey(String key, Runnable change) {
    ReentrantLock lock = locks.get(key);
    lock.lock();
    try {
      change.run();
    } finally {
      lock.unlock();
    }
  }

  /** Returns the ETag. The bytes are borrowed. */
  public String put(String key, MemorySegment bytes) {
    return sending(bytes, store -> store.put(key, bytes));
  }

  String putPart(PlainBucket.Upload upload, int number, MemorySegment bytes) {
    return sending(bytes, store -> store.putPart(upload, number, bytes));
  }

  private String sending(MemorySegment bytes, Function<PlainBucket, String> request) {
    rate.take(bytes.byteSize());
    String etag = link.change(patience, request);
    uploadedBytes.increment((double) bytes.byteSize());
    return etag;
  }

  public void delete(String key) {
    link.run(patience, store -> store.delete(key));
  }

  PlainBucket.Upload begin(String key, String mark) {
    return link.change(patience, store -> store.begin(key, mark));
  }

  Map<Integer, String> partsOf(PlainBucket.Upload upload) {
    return link.ask(patience, store -> store.partsOf(upload));
  }

  /** Makes the upload's first parts of the start of another object. */
  Map<Integer, String> copyParts(PlainBucket.Upload upload, ObjectVersion from, long lengthBytes) {
    long partBytes =
        Math.clamp(
            Math.ceilDiv(lengthBytes, MAX_PARTS), COPY_PART_BYTES, PlainBucket.MAX_COPY_BYTES);
    var parts = new HashMap<Integer, String>();
    for (long at = 0; at < lengthBytes; at += partBytes) {
      long offset = at;
      int number = parts.size() + 1;
      parts.put(
          number,
          link.change(
              patience,
              store ->
                  store.copyPart(
                      upload,
                      number,
                      from.key(),
                      from.etag(),
                      offset,
                      Math.min(partBytes, lengthBytes - offset))));
    }
    return parts;
  }

  /**
   * Returns the ETag, also if an earlier attempt has completed the upload and its answer was lost.
   */
  String complete(PlainBucket.Upload upload, String mark, Supplier<Map<Integer, String>> parts) {
    try {
      var sorted = new TreeMap<>(parts.get());
      return link.change(patience, store -> store.complete(upload, sorted));
    } catch (LarderException e) {
      if (e.reason() == Reason.STORE_UNAVAILABLE) {
        throw e;
      }
      return link.ask(patience, store -> store.madeBy(upload.key(), mark)).orElseThrow(() -> e);
    }
  }

  /** Returns the copy's ETag. */
  public String copy(ObjectVersion from, String key) {
    if (from.lengthBytes() <= PlainBucket.MAX_COPY_BYTES) {
      return link.change(patience, store -> store.copy(from.key(), from.etag(), key));
    }
    String mark = Hashing.randomHex(16);
    PlainBucket.Upload upload = begin(key, mark);
    try {
      return complete(upload, mark, () -> copyParts(upload, from, from.lengthBytes()));
    } catch (LarderException e) {
      abortSoon(upload);
      throw e;
    }
  }

  /** It waits out an outage, as that is most likely why the upload has failed. */
  void abortSoon(PlainBucket.Upload upload) {
    if (!aborts.offer(
        () -> link.run(RetryPolicy.ofRetries(Integer.MAX_VALUE), store -> store.abort(upload)))) {
      LOG.warn("the upload of {} is left unfinished in the bucket", upload.key());
    }
  }

  @Override
  public void close() {
    if (!aborts.awaitIdle(CLOSE_PATIENCE)) {
      LOG.warn(
          "{} failed uploads could not be aborted, and are left unfinished in the bucket",
          aborts.unfinished());
    }
    aborts.close();
  }
}
