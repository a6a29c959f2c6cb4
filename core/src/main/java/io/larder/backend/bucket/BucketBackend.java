package io.larder.backend.bucket;

import io.larder.backend.Backend;
import io.larder.backend.BackendRuntime;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.coordination.Coordinator;
import io.larder.group.membership.Registry;
import io.larder.vfs.spi.MetadataReader;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** An existing bucket as a {@link Backend}. */
public final class BucketBackend implements Backend {
  private static final Logger LOG = LoggerFactory.getLogger(BucketBackend.class);

  private final Environment env;
  private final Bucket bucket;
  private final Options options;
  private final boolean waitsOutOutage;
  private @Nullable BucketTree tree;
  private boolean hasRuntime;
  private volatile Optional<LarderException> startupFailure = Optional.empty();

  /** Creates a back end that owns the bucket, and closes it. */
  public BucketBackend(Environment env, Bucket bucket, Options options, boolean waitsOutOutage) {
    this.env = env;
    this.bucket = bucket;
    this.options = options;
    this.waitsOutOutage = waitsOutOutage;
  }

  Bucket bucket() {
    return bucket;
  }

  /**
   * Returns whether programs are already using the mount, so that its start must retry through an
   * outage.
   */
  boolean waitsOutOutage() {
    return waitsOutOutage;
  }

  /** Returns the failure of the check at the start, if the bucket was unreachable then. */
  Optional<LarderException> startupFailure() {
    return startupFailure;
  }

  /** Makes the back end use a mount's tree, so that both see the same inodes. */
  synchronized void useTree(BucketTree mounted) {
    tree = mounted;
  }

  private synchronized BucketTree tree() {
    if (tree == null) {
      if (!hasRuntime && bucket.hasCoordinator()) {
        // A warm-up must name blocks as the group's clients do.
        var limit = new BareEtagLimit(env, List.of());
        limit.adopt(bucket.coordinator().registration(Settings.retryPolicy(options)));
        limit.applyTo(bucket, /* isChecked= */ false);
      }
      tree = BucketTree.of(env, bucket, options);
    }
    return tree;
  }

  @Override
  public String id() {
    return bucket.id();
  }

  @Override
  public String name() {
    return bucket.url().toString();
  }

  @Override
  public String describe() {
    return bucket.url().toString();
  }

  @Override
  public MetadataReader metadataReader() {
    return tree().metadataReader();
  }

  @Override
  public boolean hasCoordinator() {
    return bucket.hasCoordinator();
  }

  @Override
  public Coordinator coordinator() {
    return bucket.coordinator();
  }

  @Override
  public Registry registry(String group) {
    return bucket.coordinator().registry(group, directory -> tree().pathOf(directory));
  }

  @Override
  public BackendHealth health() {
    return bucket.health();
  }

  @Override
  public void checkStore() {
    bucket.checkStore();
  }

  @Override
  public void startWithoutStore(LarderException failure) {
    LOG.debug("only cached data can be read for now: {}", failure.getMessage());
    startupFailure = Optional.of(failure);
  }

  @Override
  public void prepareStore() {
    bucket.prepareStore();
  }

  @Override
  public synchronized BackendRuntime newRuntime(Environment env, BackendRuntime.Context context) {
    hasRuntime = true;
    return new BucketRuntime(env, this, context);
  }

  @Override
  public void close() {
    bucket.close();
  }
}
