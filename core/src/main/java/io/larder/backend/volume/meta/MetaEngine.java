package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.retry.RetryPolicy;
import io.larder.coordination.Coordinator;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * A connection to the database that holds one volume's metadata. Everything above this interface
 * works in the volume's own types, and does not know which database it talks to.
 *
 * <p>The interface has a method for each operation, not for each stored record, so that an engine
 * can perform a whole operation in one round trip. The accessors are cheap: they return views of
 * the same connections, and of those only {@link #newLoader} calls the database.
 *
 * <p>Every failure is a {@link io.larder.base.LarderException}. Callers act on its reason, and
 * never on its text. A call that loses its connection is retried as the view's {@link RetryPolicy}
 * allows.
 */
public interface MetaEngine extends AutoCloseable {
  /** The engine's URL, without credentials. */
  String url();

  /** Names the engine at the start of a message, as in "Redis at redis://host:6379/1". */
  String describe();

  /**
   * Returns a view of the same connections that retries by this policy. Closing either closes both.
   */
  MetaEngine with(RetryPolicy retryPolicy);

  /**
   * Declares that this client writes. From now on, a server that refuses writes counts as a demoted
   * primary, so calls wait for its address to lead to the new one instead of failing.
   */
  void requirePrimary();

  /** Reads the database's clock, in whole seconds. Session leases expire by this clock. */
  Instant time();

  SettingsStore settings();

  MetaReader reader();

  /**
   * Returns a reader for a mount. With each read of names, inodes, chunks, links or attributes it
   * passes on the volume's generation as it was during that read or after it, so that the caller
   * can throw before it uses the result.
   */
  MetaReader reader(Consumer<String> generationCheck);

  MetaWriter writer(MetaWriter.Context context);

  SessionRegistry sessions();

  /**
   * Returns a new tracker for this volume. It caches what it reads, so keep one per open volume.
   */
  Incarnations newIncarnations(VolumeSettings settings);

  MetaScanner scanner();

  JobSchedule jobs();

  /**
   * Fails with {@code WRONG_VOLUME} unless the database is empty, or holds only what an unfinished
   * load has written.
   */
  void requireLoadable();

  /**
   * Begins to load a dump, and ends any earlier load. It fails as {@link #requireLoadable} does.
   */
  MetaLoader newLoader();

  /**
   * Overwrites records for {@code fsck --repair}. The writes need not be atomic, so the caller
   * makes sure that no client has a session.
   */
  void repair(List<RecordWrite> writes);

  /**
   * Returns a factory of subscriptions to changes, or empty if the engine cannot report the changes
   * of all clients. Without one, mounts cache attributes only until their timeouts.
   */
  Optional<Supplier<ChangeFeed>> changeFeeds();

  /** Returns the place where the volume's cache groups and warm-ups keep their shared state. */
  Coordinator coordinator(String volumeUuid);

  @Override
  void close();
}
