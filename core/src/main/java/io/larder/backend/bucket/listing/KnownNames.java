package io.larder.backend.bucket.listing;

import io.larder.backend.bucket.listing.CachedDirectory.Observation;
import io.larder.backend.bucket.listing.CachedDirectory.PageRef;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeSet;
import java.util.function.BooleanSupplier;

/**
 * Works out what a {@link CachedDirectory}'s pages and observations say together, however old they
 * are. It makes no request.
 */
final class KnownNames {
  private final CachedDirectories directories;
  private final BooleanSupplier trustsOrder;

  KnownNames(CachedDirectories directories, BooleanSupplier trustsOrder) {
    this.directories = directories;
    this.trustsOrder = trustsOrder;
  }

  /** Returns the latest that is known of a name. */
  Optional<Observation> find(CachedDirectory cachedDir, String name) {
    // Read the observation before the pages. If a new listing removes it in between, that listing
    // is then seen.
    Optional<Observation> observation = Optional.ofNullable(cachedDir.observation(name));
    List<PageRef> latest = cachedDir.latest();
    Optional<Observation> listed =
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

  /**
   * Returns what these pages say of a name. Only a complete listing can show that it is absent. If
   * the server lists in no order, it also takes a complete one to show that no directory hides a
   * file.
   */
  private Optional<Observation> listed(
      CachedDirectory cachedDir, List<PageRef> pageRefs, String name) {
    boolean isComplete = CachedDirectory.isComplete(pageRefs);
    boolean hasAllPages = true;
    for (PageRef pageRef : pageRefs) {
      if (pageRef.mayHave(name)) {
        Optional<ListingPage> page = directories.page(cachedDir, pageRef);
        Optional<ListingEntry> entry = page.flatMap(loaded -> loaded.find(name));
        if (entry.isPresent()) {
          ListingEntry shown = shown(entry.get(), pageRefs);
          return shown.isDirectory() || isComplete || trustsOrder.getAsBoolean()
              ? Optional.of(new Observation(shown, pageRef.timeOf(name)))
              : Optional.empty();
        }
        hasAllPages &= page.isPresent();
      }
    }
    return isComplete && hasAllPages
        ? Optional.of(new Observation(null, pageRefs.getFirst().time()))
        : Optional.empty();
  }

  /** Returns the entry, or the directory of its name that a later page had. */
  private static ListingEntry shown(ListingEntry entry, List<PageRef> pageRefs) {
    for (PageRef pageRef : pageRefs) {
      if (pageRef.lateDirectories().contains(entry.name())) {
        return ListingEntry.directory(entry.name());
      }
    }
    return entry;
  }

  /**
   * Removes from a fetched page the names that the pages before it have, and returns those of them
   * that were files there and are directories here.
   */
  Set<String> removeRepeats(
      CachedDirectory cachedDir, String cursor, SortedMap<String, ListingEntry> entries) {
    var lateDirectories = new TreeSet<String>();
    var names = new HashSet<>(entries.keySet());
    List<PageRef> before = cachedDir.pagesBefore(cursor);
    for (PageRef earlier : before) {
      // Pages that were listed in order hardly overlap.
      if (!entries.subMap(earlier.first(), earlier.last() + '\0').isEmpty()) {
        for (ListingEntry old :
            directories.page(cachedDir, earlier).map(ListingPage::entries).orElse(List.of())) {
          ListingEntry repeated = names.contains(old.name()) ? entries.remove(old.name()) : null;
          if (repeated != null && repeated.isDirectory() && !shown(old, before).isDirectory()) {
            lateDirectories.add(old.name());
          }
        }
      }
    }
    return lateDirectories;
  }

  /**
   * Returns a page's entries with the later observations applied. Names that were created after the
   * listing are added to its last page.
   */
  List<ListingEntry> entriesOf(CachedDirectory cachedDir, PageRef pageRef, ListingPage page) {
    List<PageRef> complete = cachedDir.complete();
    List<PageRef> withLateDirectories =
        complete.stream().filter(other -> !other.lateDirectories().isEmpty()).toList();
    var entries = new ArrayList<ListingEntry>();
    for (ListingEntry entry : page.entries()) {
      Observation observation = cachedDir.observation(entry.name());
      ListingEntry now =
          observation != null && observation.time() > pageRef.timeOf(entry.name())
              ? observation.item()
              : shown(entry, withLateDirectories);
      if (now != null) {
        entries.add(now);
      }
    }
    if (!complete.isEmpty() && complete.getLast().equals(pageRef)) {
      cachedDir
          .observations()
          .forEach(
              (name, observation) -> {
                if (observation.item() != null
                    && listed(cachedDir, complete, name).map(Observation::item).isEmpty()) {
                  entries.add(observation.item());
                }
              });
    }
    return entries;
  }

  /** Returns the digest of a complete listing, with the later observations applied. */
  long digestOf(CachedDirectory cachedDir, List<PageRef> complete) {
    long digest = complete.stream().mapToLong(PageRef::digest).sum();
    for (Map.Entry<String, Observation> later : cachedDir.observations().entrySet()) {
      Observation listed = listed(cachedDir, complete, later.getKey()).orElse(null);
      if (listed != null && later.getValue().time() > listed.time()) {
        digest +=
            DirectoryTimes.digestOf(later.getValue().item())
                - DirectoryTimes.digestOf(listed.item());
      }
    }
    return digest;
  }

  /** A name that was deleted keeps its page, and a new one goes to the last. */
  boolean isPlaceOf(CachedDirectory cachedDir, PageRef pageRef, ListingPage page, String name) {
    List<PageRef> complete = cachedDir.complete();
    return page.find(name).isPresent()
        || (pageRef.next().isEmpty()
            && (!complete.contains(pageRef)
                || listed(cachedDir, complete, name).map(Observation::item).isEmpty()));
  }
}
