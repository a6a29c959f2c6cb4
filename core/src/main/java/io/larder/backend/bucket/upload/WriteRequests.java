package io.larder.backend.bucket.upload;

import io.larder.backend.bucket.BucketRequests;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Parallel;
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
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.Function;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes the requests that change a bucket, and retries each for as long as {@code write-timeout}
 * allows.
 */
public final class WriteRequests implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(WriteRequests.class);

  /**
   * The size of each part of a server-side copy. The server sends nothing while it copies, so a
   * part must finish well within the download timeout.
   */
  private static final long COPY_PART_BYTES = 256 << 20;

  private static final int PARALLEL_COPIES = 8;

  private static final int PAGE_KEYS = 1000;
  private static final int MAX_ABORTS = 10_000;
  private static final Duration CLOSE_TIMEOUT = Duration.ofSeconds(5);

  private final Environment env;
  private final BucketRequests requests;
  private final RetryPolicy retryPolicy;
  private final RateLimiter rate;
  private final Counter uploadedBytes;
  private final BoundedExecutor aborts;

  public WriteRequests(Environment env, BucketRequests requests, Options options, Metrics metrics) {
    this.aborts = new BoundedExecutor(env, "abort-upload", 1, MAX_ABORTS);
    this.env = env;
    this.requests = requests;
    this.retryPolicy = retryPolicy(options);
    long megabits = options.get(Settings.UPLOAD_LIMIT);
    this.rate = new RateLimiter(env, () -> megabits);
    this.uploadedBytes = metrics.counter(Metric.STORE_UPLOADED_BYTES);
  }

  public static RetryPolicy retryPolicy(Options options) {
    return new RetryPolicy(
        Settings.retryPolicy(options).retries(), options.get(BucketSettings.WRITE_TIMEOUT));
  }

  public RetryPolicy retryPolicy() {
    return retryPolicy;
  }

  public void requireReachable() {
    requests.requireUp(retryPolicy);
  }

  boolean needsEqualParts() {
    return requests.needsEqualParts();
  }

  /** Asks the bucket about a key, whatever is cached. */
  public Optional<PlainBucket.Head> head(String key) {
    return requests.query(retryPolicy, store -> store.headWithMetadata(key));
  }

  /**
   * Returns whether the key is known to have an object. Some credentials may write, but not read.
   */
  public boolean exists(String key) {
    return isKnown(key, Optional::isPresent);
  }

  /** Returns whether this version is known to have been replaced or deleted. */
  boolean isOutdated(ObjectVersion version) {
    return isKnown(
        version.key(), now -> now.filter(object -> object.etag().equals(version.etag())).isEmpty());
  }

  private boolean isKnown(String key, Predicate<Optional<PlainBucket.Version>> fact) {
    try {
      return fact.test(requests.query(retryPolicy, store -> store.head(key)));
    } catch (LarderException e) {
      if (e.reason() != Reason.ACCESS_DENIED) {
        throw e;
      }
      return false;
    }
  }

  /** Lists one page of the objects and prefixes directly under a prefix, whatever is cached. */
  public PlainBucket.Listing list(String prefix, String token) {
    return requests.query(retryPolicy, store -> store.list(prefix, token, PAGE_KEYS));
  }

  /** Uploads an object, and returns its ETag. The bytes are borrowed. */
  public String put(String key, MemorySegment bytes, PlainBucket.WriteOptions options) {
    try {
      return upload(bytes, store -> store.put(key, bytes, options));
    } catch (LarderException e) {
      if (e.reason() != Reason.EXISTS) {
        throw e;
      }
      return etagIfUploadedWith(key, options.token()).orElseThrow(() -> e);
    }
  }

  String putPart(PlainBucket.Upload upload, int number, MemorySegment bytes) {
    return upload(bytes, store -> store.putPart(upload, number, bytes));
  }

  private String upload(MemorySegment bytes, Function<PlainBucket, String> request) {
    rate.acquire(bytes.byteSize());
    String etag = requests.change(retryPolicy, request);
    uploadedBytes.increment((double) bytes.byteSize());
    return etag;
  }

  public void delete(String key) {
    requests.run(retryPolicy, store -> store.delete(key));
  }

  /**
   * Merges the fields into an object's user metadata, and returns its ETag. That may change, so an
   * attempt whose response was lost makes the next one miss the object.
   */
  public String updateMetadata(ObjectVersion version, Map<String, String> fields) {
    try {
      return requests.change(
          retryPolicy, store -> store.updateMetadata(version.key(), version.etag(), fields));
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
      // The fields include the file's time, which no other client would give to other bytes.
      return head(version.key())
          .filter(now -> now.version().lengthBytes() == version.lengthBytes())
          .filter(now -> now.metadata().entrySet().containsAll(fields.entrySet()))
          .map(now -> now.version().etag())
          .orElseThrow(() -> e);
    }
  }

  PlainBucket.Upload begin(String key, PlainBucket.WriteOptions options) {
    return requests.change(retryPolicy, store -> store.begin(key, options));
  }

  Map<Integer, String> partsOf(PlainBucket.Upload upload) {
    return requests.query(retryPolicy, store -> store.partsOf(upload));
  }

  String copyPart(
      PlainBucket.Upload upload, int number, ObjectVersion from, long offset, long lengthBytes) {
    return requests.change(
        retryPolicy,
        store -> store.copyPart(upload, number, from.key(), from.etag(), offset, lengthBytes));
  }

  /**
   * Completes the upload, and returns the object's ETag. It also succeeds if an earlier attempt
   * completed the upload and the response was lost.
   */
  String complete(
      PlainBucket.Upload upload,
      SortedMap<Integer, String> parts,
      PlainBucket.WriteOptions options) {
    try {
      return requests.change(retryPolicy, store -> store.complete(upload, parts, options));
    } catch (LarderException e) {
      if (e.reason() == Reason.STORE_UNAVAILABLE) {
        throw e;
      }
      return etagIfUploadedWith(upload.key(), options.token()).orElseThrow(() -> e);
    }
  }

  Optional<String> etagIfUploadedWith(String key, String token) {
    return requests.query(retryPolicy, store -> store.etagIfUploadedWith(key, token));
  }

  /** Copies an object and its user metadata within the bucket, and returns the copy. */
  public ObjectVersion copy(ObjectVersion from, String key) {
    return new ObjectVersion(key, etagOfCopy(from, key), from.lengthBytes());
  }

  private String etagOfCopy(ObjectVersion from, String key) {
    if (from.lengthBytes() > requests.maxCopyBytes()) {
      try {
        return copyInParts(from, key);
      } catch (LarderException e) {
        // A server that cannot copy parts, such as Google's, takes single copies of any size.
        if (e.reason() != Reason.UNSUPPORTED) {
          throw e;
        }
      }
    }
    return requests.change(retryPolicy, store -> store.copy(from.key(), from.etag(), key));
  }

  private String copyInParts(ObjectVersion from, String key) {
    long partBytes =
        Math.max(Math.ceilDiv(from.lengthBytes(), PartLayout.MAX_PARTS), COPY_PART_BYTES);
    var options =
        new PlainBucket.WriteOptions(
            head(from.key()).map(PlainBucket.Head::metadata).orElse(Map.of()),
            false,
            Hashing.randomHex(16));
    PlainBucket.Upload upload = begin(key, options);
    try {
      var etags = new ConcurrentSkipListMap<Integer, String>();
      Parallel.forEach(
          env,
          "copy-part",
          PARALLEL_COPIES,
          PartLayout.equal(partBytes).partsOf(from.lengthBytes()),
          part ->
              etags.put(
                  part.number(),
                  copyPart(upload, part.number(), from, part.start(), part.lengthBytes())));
      return complete(upload, etags, options);
    } catch (LarderException e) {
      abortInBackground(upload);
      throw e;
    }
  }

  void abort(PlainBucket.Upload upload) {
    requests.run(retryPolicy, store -> store.abort(upload));
  }

  /**
   * Aborts an upload in the background. It retries through an outage, since that is most likely why
   * the upload failed.
   */
  void abortInBackground(PlainBucket.Upload upload) {
    if (!aborts.offer(
        () ->
            requests.run(RetryPolicy.ofRetries(Integer.MAX_VALUE), store -> store.abort(upload)))) {
      LOG.warn("the upload of {} is left unfinished in the bucket", upload.key());
    }
  }

  @Override
  public void close() {
    if (!aborts.awaitIdle(CLOSE_TIMEOUT)) {
      LOG.warn(
          "{} failed uploads could not be aborted, and are left unfinished in the bucket",
          aborts.unfinished());
    }
    aborts.close();
  }
}
