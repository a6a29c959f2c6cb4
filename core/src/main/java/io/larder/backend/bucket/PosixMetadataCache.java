package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PosixMetadata;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Parallel;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.objectstore.PlainBucket;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads objects' POSIX metadata for a mount that has {@code posix-metadata}. Listings do not
 * include them, so each object takes a request. The result is kept in its inode for {@code
 * list-cache}.
 */
final class PosixMetadataCache {
  private static final Logger LOG = LoggerFactory.getLogger(PosixMetadataCache.class);
  private static final int PARALLEL_REQUESTS = 16;

  /** Limits how long a request may delay a caller who can do without its result. */
  private static final RetryPolicy BRIEF_RETRY_POLICY = new RetryPolicy(2, Duration.ofSeconds(2));

  private final Environment env;
  private final BucketRequests requests;
  private final InodeMapper inodes;
  private final RetryPolicy retryPolicy;
  private final boolean isEnabled;
  private final long ttlMillis;
  private final Counter requestCount;

  PosixMetadataCache(
      Environment env,
      BucketRequests requests,
      InodeMapper inodes,
      RetryPolicy retryPolicy,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.requests = requests;
    this.inodes = inodes;
    this.retryPolicy = retryPolicy;
    this.isEnabled = options.get(BucketSettings.POSIX_METADATA);
    this.ttlMillis = options.get(BucketSettings.LIST_CACHE).toMillis();
    this.requestCount = metrics.counter(Metric.BUCKET_NAME_REQUESTS);
  }

  boolean isEnabled() {
    return isEnabled;
  }

  /** Returns metadata that this mount has just set, in the form that an inode keeps. */
  BucketInode.CachedPosix fresh(PosixMetadata metadata) {
    return new BucketInode.CachedPosix(metadata, env.now().toEpochMilli());
  }

  private boolean isStale(BucketInode node) {
    BucketInode.CachedPosix known = node.posix();
    return isEnabled
        && !node.key().isEmpty()
        && node.isLinked()
        && node.pendingUpload() == null
        && (known == null
            || Math.abs(env.now().toEpochMilli() - known.checkedMillis()) >= ttlMillis);
  }

  /**
   * Returns the inode with its metadata. It waits through an outage only for a file whose metadata
   * were never read, as that may be a symbolic link.
   */
  BucketInode refresh(BucketInode node) {
    if (!isStale(node)) {
      return node;
    }
    return node.posix() == null && !node.isDirectory() ? fetch(node, retryPolicy) : tryFetch(node);
  }

  /** Refreshes the entries of a listing. One that cannot be read stays as it is. */
  List<BucketInode> refreshAll(List<BucketInode> nodes) {
    var fetched = new ConcurrentHashMap<Long, BucketInode>();
    Parallel.forEach(
        env,
        "read-metadata",
        PARALLEL_REQUESTS,
        nodes.stream().filter(this::isStale).toList(),
        node -> fetched.put(node.inode(), tryFetch(node)));
    return nodes.stream().map(node -> fetched.getOrDefault(node.inode(), node)).toList();
  }

  /** Returns whether a listing has had to guess what this file is. */
  boolean isUnknown(BucketInode node) {
    return node.posix() == null && !node.isDirectory() && isStale(node);
  }

  private BucketInode tryFetch(BucketInode node) {
    try {
      return requests.isDown() ? node : fetch(node, BRIEF_RETRY_POLICY);
    } catch (LarderException e) {
      LOG.debug("cannot read the metadata of {}: {}", node.key(), e.getMessage());
      return node;
    }
  }

  private BucketInode fetch(BucketInode node, RetryPolicy policy) {
    PosixMetadata found = PosixMetadata.parse(fieldsOf(node, policy), node.isDirectory());
    // Some servers keep no metadata on a marker, so what this mount has set is all that there is.
    boolean keepsOwn = node.isDirectory() && found.equals(PosixMetadata.NONE);
    BucketInode.CachedPosix fetched = fresh(keepsOwn ? node.posixMetadata() : found);
    return inodes.update(
        node.inode(),
        now ->
            Objects.equals(now.posix(), node.posix())
                    && now.version().equals(node.version())
                    && now.pendingUpload() == null
                ? now.withPosix(fetched)
                : now);
  }

  private Map<String, String> fieldsOf(BucketInode node, RetryPolicy policy) {
    requestCount.increment();
    try {
      return requests
          .query(policy, store -> store.headWithMetadata(node.key()))
          .map(PlainBucket.Head::metadata)
          .orElseGet(() -> node.posixMetadata().toFields());
    } catch (LarderException e) {
      // An object that may not be read can still be listed and deleted.
      if (e.reason() != Reason.ACCESS_DENIED && e.reason() != Reason.STORE_REFUSED) {
        throw e;
      }
      return Map.of();
    }
  }
}
