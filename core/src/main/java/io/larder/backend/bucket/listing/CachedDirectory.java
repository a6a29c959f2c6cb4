package io.larder.backend.bucket.listing;

import io.larder.vfs.model.DirPage;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.LongUnaryOperator;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What is known of one directory, and since when: the pages of its last whole listing, those of a
 * listing under way, and facts about single names from look-ups and from this mount's changes. Of
 * two things that are known of a name, the later counts.
 */
public final class CachedDirectory {
  /** Beyond this, all is forgotten, as a listing is then the cheaper record. */
  private static final int MAX_FACTS = 10_000;

  private static final int BASE_BYTES = 400;
  private static final int BYTES_PER_SHEET = 600;
  private static final int BYTES_PER_FACT = 300;

  /**
   * A page's place in a listing, and its first and last names. {@code next} is empty on the last
   * page.
   */
  record Sheet(String id, String cursor, String next, String first, String last, long time) {
    boolean mayHave(String name) {
      return first.compareTo(name) <= 0 && last.compareTo(name) >= 0;
    }
  }

  /** With no item, the name did not exist. */
  record Fact(@Nullable ListingEntry item, long time) {}

  /** All of it, as it is kept on disk. */
  record Saved(List<Sheet> latest, List<Sheet> whole, Map<String, Fact> facts) {}

  final String key;

  /** Held while a page is fetched, so that each is fetched once. */
  final ReentrantLock paging = new ReentrantLock();

  private final long madeAt;
  private final Map<String, Fact> facts = new HashMap<>();
  private volatile List<Sheet> latest = List.of();
  private volatile List<Sheet> whole = List.of();
  private volatile long trustedFrom;
  private volatile boolean isRecalled;

  /**
   * What is known from before {@code now} may have missed this mount's own changes, and serves only
   * in an outage.
   */
  CachedDirectory(String key, long now) {
    this.key = key;
    this.madeAt = now;
    this.trustedFrom = now;
  }

  static boolean isWhole(List<Sheet> sheets) {
    return !sheets.isEmpty() && sheets.getLast().next().isEmpty();
  }

  public List<Sheet> latest() {
    return latest;
  }

  public List<Sheet> whole() {
    return whole;
  }

  boolean isFresh(long time, long since) {
    return time >= since && time >= trustedFrom;
  }

  void doubt(long now) {
    trustedFrom = now;
  }

  synchronized @Nullable Fact fact(String name) {
    return facts.get(name);
  }

  public synchronized Map<String, Fact> facts() {
    return Map.copyOf(facts);
  }

  synchronized void learn(String name, Fact fact) {
    if (facts.size() >= MAX_FACTS && !facts.containsKey(name)) {
      facts.clear();
      latest = List.of();
      whole = List.of();
      isRecalled = true;
      trustedFrom = Math.max(trustedFrom, fact.time());
    }
    facts.merge(name, fact, (one, other) -> one.time() > other.time() ? one : other);
  }

  /**
   * Returns the pages that are no longer needed. A page that follows none of the latest listing is
   * not kept.
   */
  synchronized List<Sheet> add(Sheet sheet) {
    int place =
        sheet.cursor().equals(DirPage.START)
            ? 0
            : IntStream.range(0, latest.size())
                .filter(at -> latest.get(at).next().equals(sheet.cursor()))
                .map(at -> at + 1)
                .findFirst()
                .orElse(-1);
    if (place < 0) {
      return List.of();
    }
    latest = Stream.concat(latest.stream().limit(place), Stream.of(sheet)).toList();
    if (!isWhole(latest)) {
      return List.of();
    }
    Set<String> needed = latest.stream().map(Sheet::id).collect(Collectors.toSet());
    List<Sheet> replaced = whole.stream().filter(old -> !needed.contains(old.id())).toList();
    whole = latest;
    facts.values().removeIf(fact -> fact.time() < whole.getFirst().time());
    return replaced;
  }

  /** For a listing whose token the server no longer takes. */
  synchronized void dropUnfinished() {
    latest = whole;
  }

  boolean needsRecall() {
    return !isRecalled && whole.isEmpty();
  }

  /** Takes what an earlier process knew, as far as nothing better is known. */
  synchronized void recall(Optional<Saved> saved) {
    if (needsRecall() && saved.isPresent()) {
      // A clock that was set back must not make any of it fresh.
      LongUnaryOperator past = time -> Math.min(time, madeAt - 1);
      UnaryOperator<List<Sheet>> aged =
          sheets ->
              sheets.stream()
                  .map(
                      old ->
                          new Sheet(
                              old.id(),
                              old.cursor(),
                              old.next(),
                              old.first(),
                              old.last(),
                              past.applyAsLong(old.time())))
                  .toList();
      whole = aged.apply(saved.get().whole());
      latest = latest.isEmpty() ? aged.apply(saved.get().latest()) : latest;
      saved.get().facts().entrySet().stream()
          .limit(MAX_FACTS - facts.size())
          .forEach(
              old ->
                  facts.putIfAbsent(
                      old.getKey(),
                      new Fact(old.getValue().item(), past.applyAsLong(old.getValue().time()))));
    }
    isRecalled = true;
  }

  synchronized Saved saved() {
    return new Saved(isWhole(latest) ? List.of() : latest, whole, facts());
  }

  /** Roughly, on the heap. */
  synchronized long sizeBytes() {
    return BASE_BYTES
        + key.length()
        + (long) BYTES_PER_SHEET * (whole.size() + (isWhole(latest) ? 0 : latest.size()))
        + (long) BYTES_PER_FACT * facts.size();
  }
}
