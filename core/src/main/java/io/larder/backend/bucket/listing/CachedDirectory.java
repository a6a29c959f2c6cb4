package io.larder.backend.bucket.listing;

import static java.util.Objects.requireNonNullElse;

import io.larder.vfs.model.DirPage;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.LongUnaryOperator;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What is known of one directory, and since when. It holds the pages of the last complete listing,
 * the pages of a listing in progress, and observations of single names from lookups and from this
 * mount's changes. Where these disagree about a name, the latest wins.
 *
 * <p>Listings are kept as the pages that S3 returned, and the observations are laid over them. The
 * nested records are stored on disk as JSON, so their components keep their names.
 */
public final class CachedDirectory {
  /**
   * With more observations than this, everything is dropped, because a new listing is then cheaper
   * to keep.
   */
  private static final int MAX_OBSERVATIONS = 10_000;

  private static final int BASE_BYTES = 400;
  private static final int BYTES_PER_PAGE_REF = 600;
  private static final int BYTES_PER_OBSERVATION = 300;

  /**
   * Refers to one page of a listing.
   *
   * @param cursor the cursor that fetched the page
   * @param next the cursor of the next page; empty on the last
   * @param first the lowest name in the page
   * @param last the highest name in the page
   * @param time when the page was requested
   * @param digest the page's part of the directory's digest; see {@link DirectoryTimes}
   * @param lateDirectories the page's directories that an earlier page has as files. A name is
   *     stored only in the first page that has it.
   * @param heldTimes when each file that was held back for this page was really listed
   */
  record PageRef(
      String id,
      String cursor,
      String next,
      String first,
      String last,
      long time,
      long digest,
      Set<String> lateDirectories,
      Map<String, Long> heldTimes) {
    PageRef {
      // Listings that release 0.1.0 saved lack these fields.
      lateDirectories = Set.copyOf(requireNonNullElse(lateDirectories, Set.of()));
      heldTimes = Map.copyOf(requireNonNullElse(heldTimes, Map.of()));
    }

    long timeOf(String name) {
      return Math.min(time, heldTimes.getOrDefault(name, time));
    }

    PageRef withTime(long other) {
      return new PageRef(id, cursor, next, first, last, other, digest, lateDirectories, heldTimes);
    }

    boolean mayHave(String name) {
      return first.compareTo(name) <= 0 && last.compareTo(name) >= 0;
    }
  }

  /** The state of one name at one time. {@code item} is null if the name did not exist. */
  record Observation(@Nullable ListingEntry item, long time) {}

  /**
   * The directory as it is stored on disk.
   *
   * @param latest the pages of the listing in progress
   * @param whole the pages of the last complete listing
   * @param facts the observations, by name
   */
  record Saved(List<PageRef> latest, List<PageRef> whole, Map<String, Observation> facts) {}

  /** A refresh that a {@code stat} began at this time. */
  record Refresh(long time, CompletableFuture<Boolean> end) {}

  final String key;

  /** Held while a page is fetched, so that no two threads fetch the same page. */
  final ReentrantLock fetchLock = new ReentrantLock();

  /** Held while the directory's digest is brought into line with its pages and observations. */
  final Object digestLock = new Object();

  private final long createdAt;
  private final Map<String, Observation> observations = new HashMap<>();
  private volatile List<PageRef> latest = List.of();
  private volatile List<PageRef> complete = List.of();
  private volatile long validFrom;
  private volatile boolean isRestored;
  private @Nullable Refresh refresh;

  /**
   * Creates an empty directory. Anything from before {@code now}, such as a listing on disk, may
   * have missed this mount's own changes, and so is used only during an outage.
   */
  CachedDirectory(String key, long now) {
    this.key = key;
    this.createdAt = now;
    this.validFrom = now;
  }

  static boolean isComplete(List<PageRef> pageRefs) {
    return !pageRefs.isEmpty() && pageRefs.getLast().next().isEmpty();
  }

  public List<PageRef> latest() {
    return latest;
  }

  public List<PageRef> complete() {
    return complete;
  }

  boolean isFresh(long time, long since) {
    return time >= since && time >= validFrom;
  }

  /** Makes everything that is known so far stale. */
  synchronized void invalidate(long now) {
    validFrom = Math.max(validFrom, now);
  }

  /** Returns whether something that was requested at this time was invalidated since. */
  boolean isInvalidated(long time) {
    return time < validFrom;
  }

  boolean hasFreshListing(long since) {
    List<PageRef> pageRefs = complete;
    return !pageRefs.isEmpty() && isFresh(pageRefs.getFirst().time(), since);
  }

  /** Returns the refresh that is running or is recent, or else records and returns this one. */
  synchronized Refresh beginRefresh(Refresh next, long since) {
    if (refresh == null
        || isInvalidated(refresh.time())
        || (refresh.end().isDone() && !isFresh(refresh.time(), since))) {
      refresh = next;
    }
    return refresh;
  }

  /** Returns the pages that lead up to this cursor, or none if no known listing has it. */
  List<PageRef> pagesBefore(String cursor) {
    for (List<PageRef> pageRefs : List.of(latest, complete)) {
      int position = positionOf(cursor, pageRefs);
      if (position >= 0) {
        return pageRefs.subList(0, position);
      }
    }
    return List.of();
  }

  /** Returns the position of a cursor's page in a listing, or -1 if it does not continue it. */
  private static int positionOf(String cursor, List<PageRef> pageRefs) {
    return cursor.equals(DirPage.START)
        ? 0
        : IntStream.range(0, pageRefs.size())
            .filter(at -> pageRefs.get(at).next().equals(cursor))
            .map(at -> at + 1)
            .findFirst()
            .orElse(-1);
  }

  synchronized @Nullable Observation observation(String name) {
    return observations.get(name);
  }

  public synchronized Map<String, Observation> observations() {
    return Map.copyOf(observations);
  }

  synchronized void observe(String name, Observation observation) {
    if (!complete.isEmpty() && observation.time() < complete.getFirst().time()) {
      // A whole listing has overtaken this request.
      return;
    }
    if (observations.size() >= MAX_OBSERVATIONS && !observations.containsKey(name)) {
      observations.clear();
      latest = List.of();
      complete = List.of();
      isRestored = true;
      validFrom = Math.max(validFrom, observation.time());
    }
    observations.merge(name, observation, (one, other) -> one.time() > other.time() ? one : other);
  }

  /**
   * Adds a page to the listing in progress, and returns the pages that are no longer needed. A page
   * that does not continue that listing is ignored.
   */
  synchronized List<PageRef> add(PageRef pageRef) {
    int position = positionOf(pageRef.cursor(), latest);
    if (position < 0) {
      return List.of();
    }
    latest = Stream.concat(latest.stream().limit(position), Stream.of(pageRef)).toList();
    if (!isComplete(latest)) {
      return List.of();
    }
    Set<String> needed = latest.stream().map(PageRef::id).collect(Collectors.toSet());
    List<PageRef> replaced = complete.stream().filter(old -> !needed.contains(old.id())).toList();
    complete = latest;
    observations.values().removeIf(observation -> observation.time() < complete.getFirst().time());
    return replaced;
  }

  /** Drops the listing in progress, when the server no longer accepts its continuation token. */
  synchronized void dropUnfinished() {
    latest = complete;
  }

  boolean needsRestore() {
    return !isRestored && complete.isEmpty();
  }

  /** Merges in what was saved on disk, wherever nothing newer is known. */
  synchronized void restore(Optional<Saved> saved) {
    if (needsRestore() && saved.isPresent()) {
      // Cap the saved times, so that none of them looks fresh if the clock was set back.
      LongUnaryOperator past = time -> Math.min(time, createdAt - 1);
      UnaryOperator<List<PageRef>> aged =
          pageRefs ->
              pageRefs.stream().map(old -> old.withTime(past.applyAsLong(old.time()))).toList();
      complete = aged.apply(saved.get().whole());
      latest = latest.isEmpty() ? aged.apply(saved.get().latest()) : latest;
      saved.get().facts().entrySet().stream()
          .limit(MAX_OBSERVATIONS - observations.size())
          .forEach(
              old ->
                  observations.putIfAbsent(
                      old.getKey(),
                      new Observation(
                          old.getValue().item(), past.applyAsLong(old.getValue().time()))));
    }
    isRestored = true;
  }

  synchronized Saved saved() {
    return new Saved(isComplete(latest) ? List.of() : latest, complete, observations());
  }

  /** Returns an estimate of its size on the heap. */
  synchronized long sizeBytes() {
    return BASE_BYTES
        + key.length()
        + (long) BYTES_PER_PAGE_REF * (complete.size() + (isComplete(latest) ? 0 : latest.size()))
        + (long) BYTES_PER_OBSERVATION
            * (observations.size()
                + latest.stream().mapToLong(pageRef -> pageRef.lateDirectories().size()).sum());
  }
}
