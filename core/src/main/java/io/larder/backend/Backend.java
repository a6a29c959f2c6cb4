package io.larder.backend;

import io.larder.backend.bucket.Bucket;
import io.larder.backend.bucket.BucketBackend;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBackend;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.coordination.Coordinator;
import io.larder.group.membership.Registry;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.ProgressStore;
import java.util.List;
import java.util.Optional;

/**
 * An open volume or bucket, from which a file system gets its metadata and its data. Commands, the
 * operator and the runtime use this interface, so that they need not know which of the two they
 * have.
 */
public interface Backend extends AutoCloseable {
  /**
   * Opens the back end that {@code access} names. It fails fast if the access is invalid or the
   * metadata server holds no volume. It does not contact the object store; see {@link #checkStore}.
   */
  static Backend open(Environment env, Access access, Options options) {
    return open(env, new Credentials(env, access), options, new BackendHealth(env), false);
  }

  /**
   * Opens the back end that the credentials name.
   *
   * @param waitsOutOutage whether even the first calls retry through an outage of the metadata
   *     server, as they must when programs are already using the mount
   */
  static Backend open(
      Environment env,
      Credentials credentials,
      Options options,
      BackendHealth health,
      boolean waitsOutOutage) {
    return credentials.current().isBucket()
        ? new BucketBackend(
            env, new Bucket(env, credentials, options, health), options, waitsOutOutage)
        : new VolumeBackend(Volume.open(env, credentials, options, health, waitsOutOutage));
  }

  /**
   * Returns an id that no other back end has. It names the back end's directory on a cache disk.
   */
  String id();

  /** Returns a volume's name, or a bucket's URL. */
  String name();

  /** Returns a description for messages, as in "the volume 'data'". */
  String describe();

  MetadataReader metadataReader();

  /** Returns false for a bucket that was given no coordinator, and so can have no cache groups. */
  boolean hasCoordinator();

  /** Returns the coordinator of its cache groups and warm-ups, or throws if it has none. */
  Coordinator coordinator();

  /** Returns the names of the cache groups that have ever had a member, if it can have any. */
  default List<String> groups() {
    return hasCoordinator() ? coordinator().groups() : List.of();
  }

  /** Returns the registry of a cache group's members. */
  default Registry registry(String group) {
    return coordinator().registry(group);
  }

  /** Returns the place where the warm-up with this id publishes its progress. */
  default ProgressStore progressStore(String warmupId) {
    return coordinator().progressStore(warmupId);
  }

  BackendHealth health();

  /** Throws unless the object store can be read and holds this back end's data. */
  void checkStore();

  /**
   * Like {@link #checkStore}, but accepts a store that is merely unreachable, because the caches
   * may hold all the data that will be read. Returns why it is unreachable, if it is.
   */
  default Optional<String> checkStoreIfReachable() {
    try {
      checkStore();
      return Optional.empty();
    } catch (LarderException e) {
      if (e.reason() != Reason.STORE_UNAVAILABLE) {
        throw e;
      }
      startWithoutStore(e);
      return Optional.ofNullable(e.getMessage());
    }
  }

  /** Is called when {@link #checkStoreIfReachable} has found the object store unreachable. */
  void startWithoutStore(LarderException failure);

  /** Creates the object store's client now, so that the first request does not wait for that. */
  void prepareStore();

  /** Creates the parts that a mount or a cache server runs for this back end. */
  BackendRuntime newRuntime(Environment env, BackendRuntime.Context context);

  @Override
  void close();
}
