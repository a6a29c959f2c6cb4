package io.larder.backend.bucket.listing;

import io.larder.backend.bucket.BucketRequests;
import io.larder.backend.bucket.ObjectKeys;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.retry.RetryPolicy;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.DirPage;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.function.Function;
import java.util.function.LongFunction;
import java.util.function.LongSupplier;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Serves lookups and listings of a bucket from a cache. Results are no older than {@code
 * list-cache} while the bucket is up. While it is down, they are the last that were known.
 *
 * <p>A lookup that misses fetches the directory's next page, and asks for its own name only if that
 * page lacks it. So a data loader that opens files from a manifest and lists nothing still makes
 * requests in proportion to the pages, and a single lookup in a huge directory costs two requests.
 *
 * <p>All that the cache learns also goes to {@link DirectoryTimes}.
 */
public final class ListingCache {
  /** Limits how long a refresh may delay a caller who could be served stale results. */
  private static final RetryPolicy REFRESH_RETRY_POLICY = new RetryPolicy(2, Duration.ofSeconds(2));

  /** How often a request is made, if its directory is invalidated each time before the response. */
  private static final int MAX_ATTEMPTS = 3;

  /**
   * One page of a directory. {@code next} is the cursor of the next page, and is empty on the last.
   * {@code isPlaceOf} says whether a name that is not listed would be on this page, if it were.
   */
  public record Listed(List<ListingEntry> entries, String next, Predicate<String> isPlaceOf) {}

  private record Loaded(CachedDirectory.PageRef pageRef, ListingPage page) {}

  private final BucketRequests requests;
  private final Lister lister;
  private final CachedDirectories directories;
  private final KnownNames known;
  private final DirectoryTimes times;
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
      DirectoryTimes times,
      LongSupplier clock,
      Duration ttl,
      RetryPolicy retryPolicy) {
    this.requests = requests;
    this.lister = lister;
    this.directories = directories;
    this.known = new KnownNames(directories, this::trustsOrder);
    this.times = times;
    this.clock = clock;
    this.ttlNanos = ttl.toNanos();
    this.retryPolicy = retryPolicy;
  }

  /** Returns whether a file in a page may be shown before the later pages are known. */
  private boolean trustsOrder() {
    return lister.listsInOrder() || requests.isDown();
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
        known
            .find(cachedDir, name)
            .filter(last -> cachedDir.isFresh(last.time(), since))
            .orElseGet(
                () ->
                    fetchOrLastKnown(
                        cachedDir,
                        store -> refresh(store, cachedDir, name, since),
                        () ->
                            known
                                .find(cachedDir, name)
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

  private CachedDirectory.Observation refresh(
      PlainBucket store, CachedDirectory cachedDir, String name, long since) {
    Supplier<Optional<CachedDirectory.Observation>> fresh =
        () ->
            known
                .find(cachedDir, name)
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
    return fresh.get().orElseGet(() -> fetchName(store, cachedDir, name));
  }

  private CachedDirectory.Observation fetchName(
      PlainBucket store, CachedDirectory cachedDir, String name) {
    CachedDirectory.Observation observation =
        fetchValid(
            cachedDir,
            time ->
                new CachedDirectory.Observation(
                    lister.find(store, cachedDir.key, name).orElse(null), time));
    observe(cachedDir, name, observation);
    return known
        .find(cachedDir, name)
        .filter(later -> later.time() > observation.time())
        .orElse(observation);
  }

  /**
   * Makes a request, which is given its time, and repeats it if the directory is invalidated
   * meanwhile. The kernel would otherwise cache names from before the invalidation.
   */
  private <T> T fetchValid(CachedDirectory cachedDir, LongFunction<T> request) {
    for (int attempt = 1; ; attempt++) {
      long time = clock.getAsLong();
      T response = request.apply(time);
      if (!cachedDir.isInvalidated(time) || attempt == MAX_ATTEMPTS) {
        return response;
      }
    }
  }

  private void observe(
      CachedDirectory cachedDir, String name, CachedDirectory.Observation observation) {
    synchronized (cachedDir.digestLock) {
      CachedDirectory.Observation before = known.find(cachedDir, name).orElse(null);
      cachedDir.observe(name, observation);
      if (before != null && before.time() < observation.time()) {
        times.nameChanged(cachedDir.key, before.item(), observation.item());
      }
    }
    directories.changed(cachedDir);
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
    Loaded loaded = fetchValid(cachedDir, time -> request(store, cachedDir, cursor, time));
    directories.add(cachedDir, loaded.pageRef(), loaded.page());
    compareIfLast(cachedDir, loaded.pageRef());
    return loaded;
  }

  private Loaded request(PlainBucket store, CachedDirectory cachedDir, String cursor, long time) {
    Lister.Fetched fetched = lister.page(store, cachedDir.key, cursor);
    SortedMap<String, ListingEntry> entries = fetched.entries();
    Set<String> lateDirectories = known.removeRepeats(cachedDir, cursor, entries);
    lateDirectories.forEach(name -> lister.warnHiddenFile(cachedDir.key + name));
    ListingPage page = ListingPage.of(entries);
    List<CachedDirectory.PageRef> before = cachedDir.pagesBefore(cursor);
    var heldTimes = new HashMap<String, Long>();
    for (ListingEntry held : fetched.held()) {
      heldTimes.put(held.name(), before.isEmpty() ? 0 : before.getLast().timeOf(held.name()));
    }
    return new Loaded(
        new CachedDirectory.PageRef(
            page.idIn(cachedDir.key),
            cursor,
            fetched.next(),
            entries.isEmpty() ? "" : entries.firstKey(),
            entries.isEmpty() ? "" : entries.lastKey(),
            time,
            DirectoryTimes.digestOf(entries.values(), lateDirectories),
            lateDirectories,
            heldTimes),
        page);
  }

  /** Moves the directory's time if this page ends a listing whose names differ from the last. */
  private void compareIfLast(CachedDirectory cachedDir, CachedDirectory.PageRef pageRef) {
    synchronized (cachedDir.digestLock) {
      List<CachedDirectory.PageRef> complete = cachedDir.complete();
      if (!complete.isEmpty() && complete.getLast().equals(pageRef)) {
        times.listed(cachedDir.key, known.digestOf(cachedDir, complete), complete.size());
      }
    }
  }

  /**
   * Returns one page of a directory. Only the first page must be fresh. The listing then continues
   * with the pages that were fetched after that one, however long the caller takes.
   */
  public Listed list(String directory, String cursor) {
    CachedDirectory cachedDir = directories.get(directory);
    boolean isFirst = cursor.equals(DirPage.START);
    if (isFirst) {
      times.listingBegan(directory);
    }
    boolean wasInOrder = trustsOrder();
    Loaded loaded = pageOrLastKnown(cachedDir, cursor);
    if ((isFirst || wasInOrder) && !cachedDir.complete().contains(loaded.pageRef())) {
      // Unless the keys come in order, any later page may have a directory that hides a file.
      String next = loaded.pageRef().next();
      while (!next.isEmpty() && !trustsOrder()) {
        next = pageOrLastKnown(cachedDir, next).pageRef().next();
      }
    }
    // The listing may have come from the disk, or have outlived the directory's inode.
    compareIfLast(cachedDir, loaded.pageRef());
    return new Listed(
        known.entriesOf(cachedDir, loaded.pageRef(), loaded.page()),
        loaded.pageRef().next(),
        name -> known.isPlaceOf(cachedDir, loaded.pageRef(), loaded.page(), name));
  }

  private Loaded pageOrLastKnown(CachedDirectory cachedDir, String cursor) {
    long since = clock.getAsLong() - ttlNanos;
    return cachedPage(cachedDir, cursor, since)
        .orElseGet(
            () ->
                fetchOrLastKnown(
                    cachedDir,
                    store -> page(store, cachedDir, cursor, since),
                    () ->
                        load(cachedDir, cachedDir.complete(), cursor)
                            .or(() -> load(cachedDir, cachedDir.latest(), cursor))));
  }

  private Loaded page(PlainBucket store, CachedDirectory cachedDir, String cursor, long since) {
    lock(cachedDir);
    try {
      return cachedPage(cachedDir, cursor, since).orElseGet(() -> fetch(store, cachedDir, cursor));
    } finally {
      cachedDir.fetchLock.unlock();
    }
  }

  private Optional<Loaded> cachedPage(CachedDirectory cachedDir, String cursor, long since) {
    return load(cachedDir, cachedDir.latest(), cursor)
        .filter(
            found ->
                cachedDir.isFresh(
                    found.pageRef().time(), cursor.equals(DirPage.START) ? since : Long.MIN_VALUE));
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
   * Returns when the mount last learnt that a name in the directory had come or gone, in
   * milliseconds. If the directory {@link #needsRefresh}, this may wait briefly for its listing.
   */
  public long changedAt(String directory) {
    if (needsRefresh(directory)) {
      CachedDirectory cachedDir = directories.get(directory);
      long now = clock.getAsLong();
      long since = now - ttlNanos;
      times.refresh(
          cachedDir,
          now,
          since,
          () -> requests.query(REFRESH_RETRY_POLICY, store -> relist(store, cachedDir, since)));
    }
    return times.changedMillis(directory);
  }

  /**
   * Returns whether the directory's time rests on a listing that has expired and can be renewed.
   */
  public boolean needsRefresh(String directory) {
    return times.isRefreshable(directory)
        && !requests.isDown()
        && directories
            .find(directory)
            .filter(cachedDir -> cachedDir.hasFreshListing(clock.getAsLong() - ttlNanos))
            .isEmpty();
  }

  /** Lists a small directory, or returns false if it has become a large one. */
  private boolean relist(PlainBucket store, CachedDirectory cachedDir, long since) {
    String cursor = DirPage.START;
    for (int pages = 0; pages < DirectoryTimes.MAX_PAGES; pages++) {
      cursor = page(store, cachedDir, cursor, since).pageRef().next();
      if (cursor.isEmpty()) {
        return true;
      }
    }
    return false;
  }

  /** Moves a directory's time, for a change that {@link #record} does not show. */
  public void touch(String directory) {
    times.touch(directory);
  }

  /**
   * Records a change that this mount has made. A null entry means that the name was deleted.
   *
   * <p>The directory's time moves for a deleted name, and for one that was known to be absent. It
   * does not move when a file that is being written is published. So a caller that creates or
   * renames must also {@link #touch} the new name's directory.
   */
  public void record(String key, @Nullable ListingEntry entry) {
    String directory = ObjectKeys.directoryOf(key);
    observe(
        directories.get(directory),
        ObjectKeys.nameOf(key),
        new CachedDirectory.Observation(entry, clock.getAsLong()));
    if (entry == null) {
      // A file that is being written can be deleted without ever having been stored.
      touch(directory);
    }
  }

  /** Invalidates the directory of an object that differs, or may differ, from its cached entry. */
  public void invalidate(String key) {
    invalidateDirectory(ObjectKeys.directoryOf(key));
  }

  /**
   * Makes all that is known of a directory stale, including the responses that are in flight. It is
   * shown again only during an outage.
   */
  public void invalidateDirectory(String directory) {
    // A directory that is not in memory trusts nothing from before it is next used.
    directories.find(directory).ifPresent(cachedDir -> cachedDir.invalidate(clock.getAsLong()));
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
