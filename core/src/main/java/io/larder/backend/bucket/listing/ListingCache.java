package io.larder.backend.bucket.listing;

import io.larder.backend.bucket.BucketRequests;
import io.larder.backend.bucket.ObjectKeys;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.retry.RetryPolicy;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.DirPage;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Serves lookups and listings of a bucket from a cache. Results are no older than {@code
 * list-cache} while the bucket is up. While it is down, they are the last that were known.
 *
 * <p>A lookup that misses fetches the directory's next page, and asks for its own name only if that
 * page lacks it. So a data loader that opens files from a manifest and lists nothing still makes
 * requests in proportion to the pages, and a single lookup in a huge directory costs two requests.
 */
public final class ListingCache {
  /** Limits how long a refresh may delay a caller who could be served stale results. */
  private static final RetryPolicy REFRESH_RETRY_POLICY = new RetryPolicy(2, Duration.ofSeconds(2));

  /**
   * One page of a directory. {@code next} is the cursor of the next page, and is empty on the last.
   */
  public record Listed(List<ListingEntry> entries, String next) {}

  private record Loaded(CachedDirectory.PageRef pageRef, ListingPage page) {}

  private final BucketRequests requests;
  private final Lister lister;
  private final CachedDirectories directories;
  private final LongSupplier clock;
  private final long ttlNanos;
  private final RetryPolicy retryPolicy;

  /**
   * Creates an empty cache.
   *
   * @param clock returns strictly increasing nanoseconds
   * @param retryPolicy applies when nothing is cached, so that the caller has to wait for the
   *     bucket
   */
  public ListingCache(
      BucketRequests requests,
      Lister lister,
      CachedDirectories directories,
      LongSupplier clock,
      Duration ttl,
      RetryPolicy retryPolicy) {
    this.requests = requests;
    this.lister = lister;
    this.directories = directories;
    this.clock = clock;
    this.ttlNanos = ttl.toNanos();
    this.retryPolicy = retryPolicy;
  }

  /**
   * Looks up a name in a directory.
   *
   * @param waitsOutOutage whether to wait for the bucket if it is down and the name is not cached;
   *     if false, the name then counts as absent
   */
  public Optional<ListingEntry> find(String directory, String name, boolean waitsOutOutage) {
    CachedDirectory cachedDir = directories.get(directory);
    long since = clock.getAsLong() - ttlNanos;
    CachedDirectory.Observation observation =
        known(cachedDir, name)
            .filter(known -> cachedDir.isFresh(known.time(), since))
            .orElseGet(
                () ->
                    fetchOrLastKnown(
                        cachedDir,
                        store -> refresh(store, cachedDir, name, since),
                        () ->
                            known(cachedDir, name)
                                .or(
                                    () ->
                                        waitsOutOutage
                                            ? Optional.empty()
                                            : Optional.of(
                                                new CachedDirectory.Observation(null, 0)))));
    return Optional.ofNullable(observation.item());
  }

  /**
   * Makes the request. If the bucket is down, it returns the last known result instead, and waits
   * only if there is none.
   */
  private <T> T fetchOrLastKnown(
      CachedDirectory cachedDir,
      Function<PlainBucket, T> request,
      Supplier<Optional<T>> lastKnown) {
    if (!requests.isDown()) {
      try {
        return requests.query(REFRESH_RETRY_POLICY, request);
      } catch (LarderException e) {
        if (e.reason() != Reason.STORE_UNAVAILABLE && !requests.isDown()) {
          throw e;
        }
      }
    }
    directories.restore(cachedDir);
    return lastKnown.get().orElseGet(() -> requests.query(retryPolicy, request));
  }

  /** Returns the latest that is known of a name, however old that is. */
  private Optional<CachedDirectory.Observation> known(CachedDirectory cachedDir, String name) {
    // Read the observation before the pages. If a new listing removes it in between, that listing
    // is then seen.
    Optional<CachedDirectory.Observation> observation =
        Optional.ofNullable(cachedDir.observation(name));
    List<CachedDirectory.PageRef> latest = cachedDir.latest();
    Optional<CachedDirectory.Observation> listed =
        listed(cachedDir, latest, name)
            .or(
                () ->
                    CachedDirectory.isComplete(latest)
                        ? Optional.empty()
                        : listed(cachedDir, cachedDir.complete(), name));
    return listed.isEmpty()
            || (observation.isPresent() && observation.get().time() > listed.get().time())
        ? observation
        : listed;
  }

  /** Returns what these pages say of a name. Only a complete listing can show that it is absent. */
  private Optional<CachedDirectory.Observation> listed(
      CachedDirectory cachedDir, List<CachedDirectory.PageRef> pageRefs, String name) {
    boolean isCertain = CachedDirectory.isComplete(pageRefs);
    for (CachedDirectory.PageRef pageRef : pageRefs) {
      if (pageRef.mayHave(name)) {
        Optional<ListingPage> page = directories.page(cachedDir, pageRef);
        Optional<ListingEntry> entry = page.flatMap(loaded -> loaded.find(name));
        if (entry.isPresent()) {
          return Optional.of(new CachedDirectory.Observation(entry.get(), pageRef.time()));
        }
        isCertain &= page.isPresent();
      }
    }
    return isCertain
        ? Optional.of(new CachedDirectory.Observation(null, pageRefs.getFirst().time()))
        : Optional.empty();
  }

  private CachedDirectory.Observation refresh(
      PlainBucket store, CachedDirectory cachedDir, String name, long since) {
    Supplier<Optional<CachedDirectory.Observation>> fresh =
        () ->
            known(cachedDir, name)
                .filter(observation -> cachedDir.isFresh(observation.time(), since));
    // Most directories have one page, so it is worth waiting for another thread that is fetching
    // it. If caching is off, no page is worth fetching.
    if (ttlNanos > 0
        && (cachedDir.latest().size() > 1 ? cachedDir.fetchLock.tryLock() : lock(cachedDir))) {
      try {
        if (fresh.get().isEmpty()) {
          advance(store, cachedDir, since);
        }
      } finally {
        cachedDir.fetchLock.unlock();
      }
    }
    return fresh
        .get()
        .orElseGet(
            () -> {
              long requestTime = clock.getAsLong();
              var observation =
                  new CachedDirectory.Observation(
                      lister.find(store, cachedDir.key, name).orElse(null), requestTime);
              cachedDir.observe(name, observation);
              directories.changed(cachedDir);
              return known(cachedDir, name)
                  .filter(later -> later.time() > requestTime)
                  .orElse(observation);
            });
  }

  private static boolean lock(CachedDirectory cachedDir) {
    try {
      cachedDir.fetchLock.lockInterruptibly();
      return true;
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  /**
   * Fetches the next page of an unfinished listing, or the first page if the listing is missing or
   * stale.
   */
  private void advance(PlainBucket store, CachedDirectory cachedDir, long since) {
    List<CachedDirectory.PageRef> pageRefs = cachedDir.latest();
    if (!pageRefs.isEmpty() && !CachedDirectory.isComplete(pageRefs)) {
      try {
        var _ = fetch(store, cachedDir, pageRefs.getLast().next());
      } catch (LarderException e) {
        if (e.reason() == Reason.STORE_UNAVAILABLE) {
          throw e;
        }
        cachedDir.dropUnfinished();
      }
    } else if (pageRefs.isEmpty() || !cachedDir.isFresh(pageRefs.getFirst().time(), since)) {
      var _ = fetch(store, cachedDir, DirPage.START);
    }
  }

  private Loaded fetch(PlainBucket store, CachedDirectory cachedDir, String cursor) {
    long requestTime = clock.getAsLong();
    Lister.Fetched fetched = lister.page(store, cachedDir.key, cursor);
    SortedMap<String, ListingEntry> entries = fetched.entries();
    ListingPage page = ListingPage.of(entries);
    var pageRef =
        new CachedDirectory.PageRef(
            page.idIn(cachedDir.key),
            cursor,
            fetched.next(),
            entries.isEmpty() ? "" : entries.firstKey(),
            entries.isEmpty() ? "" : entries.lastKey(),
            requestTime);
    directories.add(cachedDir, pageRef, page);
    return new Loaded(pageRef, page);
  }

  /**
   * Returns one page of a directory. Only the first page must be fresh. The listing then continues
   * with the pages that were fetched after that one, however long the caller takes.
   */
  public Listed list(String directory, String cursor) {
    CachedDirectory cachedDir = directories.get(directory);
    long since = clock.getAsLong() - ttlNanos;
    Supplier<Optional<Loaded>> cached =
        () ->
            load(cachedDir, cachedDir.latest(), cursor)
                .filter(
                    found ->
                        cachedDir.isFresh(
                            found.pageRef().time(),
                            cursor.equals(DirPage.START) ? since : Long.MIN_VALUE));
    Function<PlainBucket, Loaded> request =
        store -> {
          lock(cachedDir);
          try {
            return cached.get().orElseGet(() -> fetch(store, cachedDir, cursor));
          } finally {
            cachedDir.fetchLock.unlock();
          }
        };
    Loaded loaded =
        cached
            .get()
            .orElseGet(
                () ->
                    fetchOrLastKnown(
                        cachedDir,
                        request,
                        () ->
                            load(cachedDir, cachedDir.complete(), cursor)
                                .or(() -> load(cachedDir, cachedDir.latest(), cursor))));
    return new Listed(withObservations(cachedDir, loaded), loaded.pageRef().next());
  }

  private Optional<Loaded> load(
      CachedDirectory cachedDir, List<CachedDirectory.PageRef> pageRefs, String cursor) {
    return pageRefs.stream()
        .filter(pageRef -> pageRef.cursor().equals(cursor))
        .findFirst()
        .flatMap(
            pageRef -> directories.page(cachedDir, pageRef).map(page -> new Loaded(pageRef, page)));
  }

  /**
   * Returns a page's entries with the later observations applied. Names that were created after the
   * listing are added to its last page.
   */
  private List<ListingEntry> withObservations(CachedDirectory cachedDir, Loaded loaded) {
    var entries = new ArrayList<ListingEntry>();
    for (ListingEntry entry : loaded.page().entries()) {
      CachedDirectory.Observation observation = cachedDir.observation(entry.name());
      ListingEntry now =
          observation != null && observation.time() > loaded.pageRef().time()
              ? observation.item()
              : entry;
      if (now != null) {
        entries.add(now);
      }
    }
    List<CachedDirectory.PageRef> complete = cachedDir.complete();
    if (!complete.isEmpty() && complete.getLast().equals(loaded.pageRef())) {
      cachedDir
          .observations()
          .forEach(
              (name, observation) -> {
                if (observation.item() != null
                    && listed(cachedDir, complete, name)
                        .map(CachedDirectory.Observation::item)
                        .isEmpty()) {
                  entries.add(observation.item());
                }
              });
    }
    return entries;
  }

  /** Records a change that this mount has made. A null entry means that the name was deleted. */
  public void record(String key, @Nullable ListingEntry entry) {
    CachedDirectory cachedDir = directories.get(ObjectKeys.directoryOf(key));
    cachedDir.observe(
        ObjectKeys.nameOf(key), new CachedDirectory.Observation(entry, clock.getAsLong()));
    directories.changed(cachedDir);
  }

  /** Invalidates the directory of an object that differs, or may differ, from its cached entry. */
  public void invalidate(String key) {
    invalidateDirectory(ObjectKeys.directoryOf(key));
  }

  public void invalidateDirectory(String directory) {
    directories.get(directory).invalidate(clock.getAsLong());
  }

  /**
   * Asks the bucket whether a directory has any key besides its marker. Keys that are not valid
   * paths count too.
   */
  public boolean hasKeysUnder(String directory, RetryPolicy policy) {
    return requests.query(policy, store -> lister.keysUnder(store, directory)).stream()
        .anyMatch(key -> !key.equals(directory));
  }
}
