package io.larder.backend.bucket.listing;

import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.ObjectKeys;
import io.larder.base.Json;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.DirPage;
import io.micrometer.core.instrument.Counter;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes LIST requests, and turns their results into a directory's entries. A name that is both an
 * object and a prefix is shown as the directory, and keys that are not valid paths are left out.
 * Pages are joined only by continuation tokens, because servers differ in how they order keys and
 * treat {@code start-after}. Some list in no order at all, which this class notices from their
 * pages.
 */
public final class Lister {
  private static final Logger LOG = LoggerFactory.getLogger(Lister.class);
  private static final int PAGE_KEYS = 1000;

  /** This is enough for a name and the few others that usually begin with it. */
  private static final int LOOKUP_KEYS = 16;

  /** Fewer keys than this could be in order by chance. */
  private static final int MIN_KEYS_TO_SHOW_ORDER = 32;

  private static final int MAX_WARNINGS = 20;

  /**
   * One fetched page.
   *
   * @param next the cursor of the next page; empty on the last
   * @param held the files that an earlier request found, and held back for this page
   */
  record Fetched(SortedMap<String, ListingEntry> entries, String next, List<ListingEntry> held) {}

  /**
   * A position in a listing. It is stored as JSON, so its components keep their names.
   *
   * @param held the files that are held back for the next page, which may have a directory of the
   *     same name
   * @param ends the last file and the last directory of the page before; null in the cursors that
   *     release 0.1.0 saved
   */
  private record Cursor(String token, List<ListingEntry> held, @Nullable List<String> ends) {}

  private final Counter requests;
  private final Set<String> warnedKeys = ConcurrentHashMap.newKeySet();
  private volatile boolean hasShownOrder;
  private volatile boolean hasShownDisorder;

  public Lister(Metrics metrics) {
    requests = metrics.counter(Metric.BUCKET_NAME_REQUESTS);
  }

  Fetched page(PlainBucket store, String directory, String cursor) {
    Cursor from =
        cursor.equals(DirPage.START)
            ? new Cursor("", List.of(), List.of())
            : Json.read(cursor, Cursor.class, "a listing's cursor");
    PlainBucket.Listing listing = list(store, directory, from.token(), PAGE_KEYS);
    SortedMap<String, ListingEntry> entries = itemsOf(directory, from.held(), listing);
    checkOrder(directory, requireNonNullElse(from.ends(), List.of()), listing);
    if (listing.next().isEmpty()) {
      return new Fetched(entries, "", from.held());
    }
    // Only keys that begin with "a" sort between "a" and "a/". So the next page can hide only a
    // file whose name is a prefix of this page's last key.
    List<String> ends =
        Stream.concat(
                listing.objects().reversed().stream().limit(1).map(PlainBucket.Version::key),
                listing.prefixes().reversed().stream().limit(1))
            .toList();
    List<ListingEntry> held =
        entries.values().stream()
            .filter(
                entry ->
                    !entry.isDirectory()
                        && (ends.isEmpty()
                            || ends.stream()
                                .anyMatch(key -> key.startsWith(entry.name(), directory.length()))))
            .toList();
    held.forEach(entry -> entries.remove(entry.name()));
    return new Fetched(entries, Json.write(new Cursor(listing.next(), held, ends)), from.held());
  }

  /**
   * Returns whether the server has filled a page in order, and has never listed out of order. A
   * file in a page is then known not to be hidden by a directory in a later one.
   */
  boolean listsInOrder() {
    return hasShownOrder && !hasShownDisorder;
  }

  private void checkOrder(
      String directory, List<String> previousEnds, PlainBucket.Listing listing) {
    List<String> objects = listing.objects().stream().map(PlainBucket.Version::key).toList();
    for (List<String> all : List.of(objects, listing.prefixes())) {
      List<String> keys = all.stream().filter(key -> !key.equals(directory)).toList();
      for (int at = 0; at < keys.size() && !hasShownDisorder; at++) {
        for (String previous : at == 0 ? previousEnds : List.of(keys.get(at - 1))) {
          if (sortsBefore(keys.get(at), previous)) {
            hasShownDisorder = true;
            LOG.info("the server lists keys in no order, so large directories take longer to show");
            break;
          }
        }
      }
    }
    if (!listing.next().isEmpty()
        && objects.size() + listing.prefixes().size() >= MIN_KEYS_TO_SHOW_ORDER) {
      hasShownOrder = true;
    }
  }

  /**
   * Returns whether a key comes before another on every server that sorts. They differ in whether a
   * directory's slash counts, and in whether they compare UTF-8 or UTF-16.
   */
  private static boolean sortsBefore(String key, String other) {
    int at = Arrays.mismatch(key.toCharArray(), other.toCharArray());
    if (at < 0 || at == key.length() || at == other.length()) {
      return false;
    }
    char own = key.charAt(at);
    char others = other.charAt(at);
    return own < others
        && own != '/'
        && others != '/'
        && !Character.isSurrogate(own)
        && !Character.isSurrogate(others);
  }

  /** Looks up one name. That takes one request, unless many other names begin with this one. */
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

  /**
   * Returns the first two keys or so under a directory. One of them may be the directory's own
   * marker.
   */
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
    var entries = new TreeMap<String, ListingEntry>();
    held.forEach(entry -> entries.put(entry.name(), entry));
    for (PlainBucket.Version object : listing.objects()) {
      nameIn(directory, object.key(), 0)
          .ifPresent(name -> entries.putIfAbsent(name, ListingEntry.of(name, object)));
    }
    for (String prefix : listing.prefixes()) {
      nameIn(directory, prefix, 1)
          .ifPresent(
              name -> {
                ListingEntry hidden = entries.put(name, ListingEntry.directory(name));
                if (hidden != null && !hidden.isDirectory()) {
                  warnHiddenFile(directory + name);
                }
              });
    }
    return entries;
  }

  private Optional<String> nameIn(String directory, String key, int slashes) {
    if (!key.startsWith(directory) || key.length() == directory.length()) {
      // The directory's own marker object is not an entry.
      return Optional.empty();
    }
    String name = key.substring(directory.length(), key.length() - slashes);
    if (!ObjectKeys.isValidName(name)) {
      warn(
          key,
          "no path can have a part that is empty, . or .., has a NUL or is longer than 255 bytes");
      return Optional.empty();
    }
    return Optional.of(name);
  }

  void warnHiddenFile(String key) {
    warn(key, "a directory has the same name");
  }

  private void warn(String key, String reason) {
    if (warnedKeys.size() < MAX_WARNINGS && warnedKeys.add(key)) {
      LOG.warn("the key '{}' is not shown: {}", key.replaceAll("\\p{Cntrl}", "?"), reason);
    }
  }
}
