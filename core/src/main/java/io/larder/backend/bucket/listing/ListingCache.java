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
 * A bucket's names, no older than {@code list-cache} while it answers, and as they were last known
 * while it does not.
 *
 * <p>A look-up that misses fetches the directory's next page, and asks for its own name only if
 * that is not there. So a loader that opens files from a manifest, and lists nothing, still costs
 * requests in proportion to the pages, and one look-up in a vast directory costs two.
 */
public final class ListingCache {
  /** How long a refresh may keep a caller from what is known already. */
  private static final RetryPolicy BRIEF = new RetryPolicy(2, Duration.ofSeconds(2));

  /** {@code next} is empty on the last page. */
  public record Listed(List<ListingEntry> items, String next) {}

  private record Loaded(CachedDirectory.Sheet sheet, ListingPage page) {}

  private final BucketRequests link;
  private final Lister lister;
  private final CachedDirectories folders;
  private final LongSupplier clock;
  private final long keepNanos;
  private final RetryPolicy patience;

  /**
   * {@code clock} gives nanoseconds that never repeat. {@code patience} is for what is not known at
   * all.
   */
  public ListingCache(
      BucketRequests link,
      Lister lister,
      CachedDirectories folders,
      LongSupplier clock,
      Duration keepFor,
      RetryPolicy patience) {
    this.link = link;
    this.lister = lister;
    this.folders = folders;
    this.clock = clock;
    this.keepNanos = keepFor.toNanos();
    this.patience = patience;
  }

  /** Unless it {@code insists}, a name that is not known during an outage does not exist. */
  public Optional<ListingEntry> find(String directory, String name, boolean insists) {
    CachedDirectory folder = folders.get(directory);
    long since = clock.getAsLong() - keepNanos;
    CachedDirectory.Fact fact =
        known(folder, name)
            .filter(known -> folder.isFresh(known.time(), since))
            .orElseGet(
                () ->
                    refreshed(
                        folder,
                        store -> refresh(store, folder, name, since),
                        () ->
                            known(folder, name)
                                .or(
                                    () ->
                                        insists
                                            ? Optional.empty()
                                            : Optional.of(new CachedDirectory.Fact(null, 0)))));
    return Optional.ofNullable(fact.item());
  }

  private <T> T refreshed(
      CachedDirectory folder, Function<PlainBucket, T> request, Supplier<Optional<T>> lastKnown) {
    if (!link.isDown()) {
      try {
        return link.ask(BRIEF, request);
      } catch (LarderException e) {
        if (e.reason() != Reason.STORE_UNAVAILABLE && !link.isDown()) {
          throw e;
        }
      }
    }
    folders.recall(folder);
    return lastKnown.get().orElseGet(() -> link.ask(patience, request));
  }

  private Optional<CachedDirectory.Fact> known(CachedDirectory folder, String name) {
    // The fact first: the listing that makes it needless is then seen too.
    Optional<CachedDirectory.Fact> fact = Optional.ofNullable(folder.fact(name));
    List<CachedDirectory.Sheet> latest = folder.latest();
    Optional<CachedDirectory.Fact> listed =
        listed(folder, latest, name)
            .or(
                () ->
                    CachedDirectory.isWhole(latest)
                        ? Optional.empty()
                        : listed(folder, folder.whole(), name));
    return listed.isEmpty() || (fact.isPresent() && fact.get().time() > listed.get().time())
        ? fact
        : listed;
  }

  private Optional<CachedDirectory.Fact> listed(
      CachedDirectory folder, List<CachedDirectory.Sheet> sheets, String name) {
    boolean isCertain = CachedDirectory.isWhole(sheets);
    for (CachedDirectory.Sheet sheet : sheets) {
      if (sheet.mayHave(name)) {
        Optional<ListingPage> page = folders.page(folder, sheet);
        Optional<ListingEntry> item = page.flatMap(loaded -> loaded.find(name));
        if (item.isPresent()) {
          return Optional.of(new CachedDirectory.Fact(item.get(), sheet.time()));
        }
        isCertain &= page.isPresent();
      }
    }
    return isCertain
        ? Optional.of(new CachedDirectory.Fact(null, sheets.getFirst().time()))
        : Optional.empty();
  }

  private CachedDirectory.Fact refresh(
      PlainBucket store, CachedDirectory folder, String name, long since) {
    Supplier<Optional<CachedDirectory.Fact>> fresh =
        () -> known(folder, name).filter(fact -> folder.isFresh(fact.time(), since));
    // Most directories are one page, which is worth waiting for. With nothing kept, no page is
    // worth fetching.
    if (keepNanos > 0 && (folder.latest().size() > 1 ? folder.paging.tryLock() : lock(folder))) {
      try {
        if (fresh.get().isEmpty()) {
          advance(store, folder, since);
        }
      } finally {
        folder.paging.unlock();
      }
    }
    return fresh
        .get()
        .orElseGet(
            () -> {
              long asked = clock.getAsLong();
              var fact =
                  new CachedDirectory.Fact(
                      lister.find(store, folder.key, name).orElse(null), asked);
              folder.learn(name, fact);
              folders.changed(folder);
              return known(folder, name).filter(later -> later.time() > asked).orElse(fact);
            });
  }

  private static boolean lock(CachedDirectory folder) {
    try {
      folder.paging.lockInterruptibly();
      return true;
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  private void advance(PlainBucket store, CachedDirectory folder, long since) {
    List<CachedDirectory.Sheet> sheets = folder.latest();
    if (!sheets.isEmpty() && !CachedDirectory.isWhole(sheets)) {
      try {
        var _ = fetch(store, folder, sheets.getLast().next());
      } catch (LarderException e) {
        if (e.reason() == Reason.STORE_UNAVAILABLE) {
          throw e;
        }
        folder.dropUnfinished();
      }
    } else if (sheets.isEmpty() || !folder.isFresh(sheets.getFirst().time(), since)) {
      var _ = fetch(store, folder, DirPage.START);
    }
  }

  private Loaded fetch(PlainBucket store, CachedDirectory folder, String cursor) {
    long asked = clock.getAsLong();
    Lister.Fetched fetched = lister.page(store, folder.key, cursor);
    SortedMap<String, ListingEntry> items = fetched.items();
    ListingPage page = ListingPage.of(items);
    var sheet =
        new CachedDirectory.Sheet(
            page.idIn(folder.key),
            cursor,
            fetched.next(),
            items.isEmpty() ? "" : items.firstKey(),
            items.isEmpty() ? "" : items.lastKey(),
            asked);
    folders.add(folder, sheet, page);
    return new Loaded(sheet, page);
  }

  /**
   * A listing whose first page was fresh goes on with the pages that came after it, however long it
   * takes.
   */
  public Listed list(String directory, String cursor) {
    CachedDirectory folder = folders.get(directory);
    long since = clock.getAsLong() - keepNanos;
    Supplier<Optional<Loaded>> cached =
        () ->
            load(folder, folder.latest(), cursor)
                .filter(
                    found ->
                        folder.isFresh(
                            found.sheet().time(),
                            cursor.equals(DirPage.START) ? since : Long.MIN_VALUE));
    Function<PlainBucket, Loaded> request =
        store -> {
          lock(folder);
          try {
            return cached.get().orElseGet(() -> fetch(store, folder, cursor));
          } finally {
            folder.paging.unlock();
          }
        };
    Loaded loaded =
        cached
            .get()
            .orElseGet(
                () ->
                    refreshed(
                        folder,
                        request,
                        () ->
                            load(folder, folder.whole(), cursor)
                                .or(() -> load(folder, folder.latest(), cursor))));
    return new Listed(withFacts(folder, loaded), loaded.sheet().next());
  }

  private Optional<Loaded> load(
      CachedDirectory folder, List<CachedDirectory.Sheet> sheets, String cursor) {
    return sheets.stream()
        .filter(sheet -> sheet.cursor().equals(cursor))
        .findFirst()
        .flatMap(sheet -> folders.page(folder, sheet).map(page -> new Loaded(sheet, page)));
  }

  /** Names that are newer than the listing come with its last page. */
  private List<ListingEntry> withFacts(CachedDirectory folder, Loaded loaded) {
    var items = new ArrayList<ListingEntry>();
    for (ListingEntry item : loaded.page().items()) {
      CachedDirectory.Fact fact = folder.fact(item.name());
      ListingEntry now = fact != null && fact.time() > loaded.sheet().time() ? fact.item() : item;
      if (now != null) {
        items.add(now);
      }
    }
    List<CachedDirectory.Sheet> whole = folder.whole();
    if (!whole.isEmpty() && whole.getLast().equals(loaded.sheet())) {
      folder
          .facts()
          .forEach(
              (name, fact) -> {
                if (fact.item() != null
                    && listed(folder, whole, name).map(CachedDirectory.Fact::item).isEmpty()) {
                  items.add(fact.item());
                }
              });
    }
    return items;
  }

  /** Takes note of a change that this mount has made. With no item, the name is gone. */
  public void record(String key, @Nullable ListingEntry item) {
    CachedDirectory folder = folders.get(ObjectKeys.directoryOf(key));
    folder.learn(ObjectKeys.nameOf(key), new CachedDirectory.Fact(item, clock.getAsLong()));
    folders.changed(folder);
  }

  /** The object is not what it was listed as, or may not be. */
  public void doubt(String key) {
    doubtDirectory(ObjectKeys.directoryOf(key));
  }

  public void doubtDirectory(String directory) {
    folders.get(directory).doubt(clock.getAsLong());
  }

  /** Asks the bucket, and counts keys that no path can name too. */
  public boolean hasKeysUnder(String directory, RetryPolicy limit) {
    return link.ask(limit, store -> lister.keysUnder(store, directory)).stream()
        .anyMatch(key -> !key.equals(directory));
  }
}
