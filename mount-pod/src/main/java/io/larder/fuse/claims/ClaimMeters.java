package io.larder.fuse.claims;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimList;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.SequencedMap;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the series of at most {@value ClaimList#MAX_CLAIMS} claims. Further claims share one set of
 * series, and so does all traffic whose claim is not known. Both sets have an empty namespace,
 * which no real claim has.
 */
final class ClaimMeters {
  /** How long a claim's series outlive its last pod, so that their final values are scraped. */
  private static final Duration LINGER = Duration.ofMinutes(5);

  /** A claim's series, and when it was last in use. */
  private record Entry(Claim claim, ClaimSeries series, long usedNanos) {}

  private final Environment env;
  private final Metrics metrics;
  private final Supplier<ClaimSeries> other;
  private final Supplier<ClaimSeries> unknown;

  /** By the claims' names, with those that were in use longest ago first. */
  private final SequencedMap<String, Entry> entries = new LinkedHashMap<>();

  private List<Claim> current = List.of();
  private volatile Map<Claim, ClaimSeries> series = Map.of();

  ClaimMeters(Environment env, Metrics metrics) {
    this.env = env;
    this.metrics = metrics;
    this.other = onFirstUse("other");
    this.unknown = onFirstUse("unknown");
  }

  /** Two threads may both create the series, and then get the same counters. */
  private Supplier<ClaimSeries> onFirstUse(String name) {
    var created = new AtomicReference<@Nullable ClaimSeries>();
    return () -> {
      ClaimSeries known = created.get();
      if (known == null) {
        known = new ClaimSeries(metrics, "", name);
        created.set(known);
      }
      return known;
    };
  }

  ClaimSeries of(@Nullable Claim claim) {
    if (claim == null) {
      return unknown.get();
    }
    ClaimSeries own = series.get(claim);
    return own != null ? own : other.get();
  }

  synchronized void setClaims(List<Claim> claims) {
    markUsed(current);
    current = claims.stream().limit(ClaimList.MAX_CLAIMS).toList();
    markUsed(current);
    removeUnused();
  }

  private void markUsed(List<Claim> claims) {
    for (Claim claim : claims) {
      Entry earlier = entries.get(claim.qualifiedName());
      ClaimSeries its =
          earlier != null
              ? earlier.series()
              : new ClaimSeries(metrics, claim.namespace(), claim.name());
      entries.putLast(claim.qualifiedName(), new Entry(claim, its, env.nanoTime()));
    }
  }

  /** Removes the series of claims that have lingered long enough, or whose place is needed. */
  synchronized void removeUnused() {
    for (Entry entry : List.copyOf(entries.values())) {
      boolean isDue = env.nanoTime() - entry.usedNanos() > LINGER.toNanos();
      if ((isDue || entries.size() > ClaimList.MAX_CLAIMS) && !current.contains(entry.claim())) {
        entries.remove(entry.claim().qualifiedName());
        entry.series().remove();
      }
    }
    series = entries.values().stream().collect(Collectors.toMap(Entry::claim, Entry::series));
  }
}
