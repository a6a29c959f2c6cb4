package io.larder.backend.bucket.listing;

import io.larder.backend.bucket.ObjectKeys;
import io.larder.base.Json;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.DirPage;
import io.micrometer.core.instrument.Counter;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Turns a bucket's listings into a directory's items. A name that is both an object and a prefix is
 * the directory, and what no path can name is left out. Only continuation tokens lead from page to
 * page, as servers differ in the order of their keys.
 */
public final class Lister {
  private static final Logger LOG = LoggerFactory.getLogger(Lister.class);
  private static final int PAGE_KEYS = 1000;

  /** Enough for a name and the few others that usually begin with it. */
  private static final int LOOKUP_KEYS = 16;

  private static final int MAX_WARNINGS = 20;

  /** {@code next} is empty on the last page. */
  record Fetched(SortedMap<String, ListingEntry> items, String next) {}

  /**
   * {@code held} are files that wait for the next page, which may have a directory of the same
   * name.
   */
  private record Cursor(String token, List<ListingEntry> held) {}

  private final Counter requests;
  private final Set<String> warnedOf = ConcurrentHashMap.newKeySet();

  public Lister(Metrics metrics) {
    requests = metrics.counter(Metric.BUCKET_NAME_REQUESTS);
  }

  Fetched page(PlainBucket store, String directory, String cursor) {
    Cursor from =
        cursor.equals(DirPage.START)
            ? new Cursor("", List.of())
            : Json.read(cursor, Cursor.class, "a listing's cursor");
    PlainBucket.Listing listing = list(store, directory, from.token(), PAGE_KEYS);
    SortedMap<String, ListingEntry> items = itemsOf(directory, from.held(), listing);
    if (listing.next().isEmpty()) {
      return new Fetched(items, "");
    }
    // Between the keys "a" and "a/" come only those that begin with "a".
    List<String> ends =
        Stream.concat(
                listing.objects().reversed().stream().limit(1).map(PlainBucket.Version::key),
                listing.prefixes().reversed().stream().limit(1))
            .toList();
    List<ListingEntry> held =
        items.values().stream()
            .filter(
                item ->
                    !item.isDirectory()
                        && (ends.isEmpty()
                            || ends.stream()
                                .anyMatch(key -> key.startsWith(item.name(), directory.length()))))
            .toList();
    held.forEach(item -> items.remove(item.name()));
    return new Fetched(items, Json.write(new Cursor(listing.next(), held)));
  }

  /** One request, unless many other names begin with this one. */
  Optional<ListingEntry> find(PlainBucket store, String directory, String name) {
    String key = directory + name;
    PlainBucket.Listing listing = list(store, key, "", LOOKUP_KEYS);
    Optional<ListingEntry> found =
        Optional.ofNullable(itemsOf(directory, List.of(), listing).get(name));
    if (listing.next().isEmpty() || found.filter(ListingEntry::isDirectory).isPresent()) {
      return found;
    } else if (ObjectKeys.fits(key + "/") && !keysUnder(store, key + "/").isEmpty()) {
      return Optional.of(ListingEntry.directory(name));
    }
    return found.or(
        () -> {
          requests.increment();
          return store.head(key).map(object -> ListingEntry.of(name, object));
        });
  }

  /** Two of them at most, of which one may be the directory's own marker. */
  List<String> keysUnder(PlainBucket store, String directory) {
    var keys = new ArrayList<String>();
    String token = "";
    do {
      PlainBucket.Listing listing = list(store, directory, token, 2);
      listing.objects().forEach(object -> keys.add(object.key()));
      keys.addAll(listing.prefixes());
      token = listing.next();
    } while (keys.size() < 2 && !token.isEmpty());
    return keys;
  }

  private PlainBucket.Listing list(PlainBucket store, String prefix, String token, int maxKeys) {
    requests.increment();
    return store.list(prefix, token, maxKeys);
  }

  private SortedMap<String, ListingEntry> itemsOf(
      String directory, List<ListingEntry> held, PlainBucket.Listing listing) {
    var items = new TreeMap<String, ListingEntry>();
    held.forEach(item -> items.put(item.name(), item));
    for (PlainBucket.Version object : listing.objects()) {
      nameIn(directory, object.key(), 0)
          .ifPresent(name -> items.putIfAbsent(name, ListingEntry.of(name, object)));
    }
    for (String prefix : listing.prefixes()) {
      nameIn(directory, prefix, 1)
          .ifPresent(
              name -> {
                ListingEntry hidden = items.put(name, ListingEntry.directory(name));
                if (hidden != null && !hidden.isDirectory()) {
                  warn(directory + name, "a directory has the same name");
                }
              });
    }
    return items;
  }

  private Optional<String> nameIn(String directory, String key, int slashes) {
    if (!key.startsWith(directory) || key.length() == directory.length()) {
      return Optional.empty(); // The directory's own marker.
    }
    String name = key.substring(directory.length(), key.length() - slashes);
    if (!ObjectKeys.isShown(name)) {
      warn(
          key,
          "no path can have a part that is empty, . or .., has a NUL or is longer than 255 bytes");
      return Optional.empty();
    }
    return Optional.of(name);
  }

  private void warn(String key, String why) {
    if (warnedOf.size() < MAX_WARNINGS && warnedOf.add(key)) {
      LOG.warn("the key '{}' is not shown: {}", key.replaceAll("\\p{Cntrl}", "?"), why);
    }
  }
}
