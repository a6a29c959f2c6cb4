package io.larder.backend.bucket.listing;

import io.larder.backend.bucket.listing.DirectoryStamps.Stamp;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Collection;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Gives directories their times, which a bucket does not have. Programs such as Python's importer
 * list a directory again only if its time has moved, and {@code tar} complains if it moves for no
 * reason. So it moves exactly when the mount learns that a name has come or gone.
 *
 * <p>The names are compared by a digest, which is the sum of their hashes, so that a single change
 * can be added to it. The digest outlives the cached listing and the server. Its lowest two bits
 * are flags.
 *
 * <p>A {@code stat} would never learn of other clients' changes by itself. It therefore refreshes a
 * listing that has expired, unless that would be costly.
 */
public final class DirectoryTimes {
  /** A {@code stat} refreshes only listings of up to this many pages. */
  static final int MAX_PAGES = 5;

  /** After this long a {@code stat} returns the time that it knows, and the refresh continues. */
  private static final Duration MAX_WAIT = Duration.ofSeconds(2);

  private static final Logger LOG = LoggerFactory.getLogger(DirectoryTimes.class);
  private static final long LISTED = 1;
  private static final long SMALL = 2;

  private final Environment env;
  private final DirectoryStamps stamps;
  private final RefreshLimit limit;

  public DirectoryTimes(Environment env, DirectoryStamps stamps) {
    this.env = env;
    this.stamps = stamps;
    this.limit = new RefreshLimit(env);
  }

  /** Returns an entry's part of a digest. It depends only on the name and the type. */
  static long digestOf(@Nullable ListingEntry entry) {
    return entry == null ? 0 : hashOf(entry.name(), entry.isDirectory());
  }

  /** Returns a page's part of a digest. Its late directories replace files of earlier pages. */
  static long digestOf(Collection<ListingEntry> entries, Set<String> lateDirectories) {
    return entries.stream().mapToLong(DirectoryTimes::digestOf).sum()
        + lateDirectories.stream()
            .mapToLong(name -> hashOf(name, true) - hashOf(name, false))
            .sum();
  }

  private static long hashOf(String name, boolean isDirectory) {
    long hash = isDirectory ? 1 : 0;
    for (int at = 0; at < name.length(); at++) {
      hash = Hashing.mix(hash, name.charAt(at));
    }
    return hash & ~(LISTED | SMALL);
  }

  long changedMillis(String directory) {
    return stamps.get(directory).changedMillis();
  }

  /**
   * Returns whether the directory was listed, and is small enough for a {@code stat} to refresh.
   */
  boolean isRefreshable(String directory) {
    return (stamps.get(directory).digest() & SMALL) != 0;
  }

  void touch(String directory) {
    stamps.update(directory, old -> new Stamp(after(old), old.digest()));
  }

  private long after(Stamp old) {
    return Math.max(old.changedMillis() + 1, env.now().toEpochMilli());
  }

  /** Records that one name has changed. A null entry means that it did not, or does not, exist. */
  void nameChanged(String directory, @Nullable ListingEntry before, @Nullable ListingEntry after) {
    long difference = digestOf(after) - digestOf(before);
    if (difference != 0) {
      // The time has moved already for a file that is being written, when it was created.
      boolean wasShown = after != null && stamps.isPending(directory + after.name());
      stamps.update(
          directory,
          old ->
              new Stamp(
                  wasShown ? old.changedMillis() : after(old),
                  old.digest() == 0 ? 0 : old.digest() + difference));
    }
  }

  /** Records a complete listing. The first one has nothing to differ from, and moves no time. */
  void listed(String directory, long namesDigest, int pages) {
    long digest = namesDigest | LISTED | (pages <= MAX_PAGES ? SMALL : 0);
    stamps.update(
        directory,
        old -> {
          boolean isSame = old.digest() == 0 || (old.digest() | SMALL) == (digest | SMALL);
          return new Stamp(isSame ? old.changedMillis() : after(old), digest);
        });
  }

  /** Records that a program lists the directory, so that a refresh before that was not in vain. */
  void listingBegan(String directory) {
    limit.release(directory);
  }

  /**
   * Refreshes an expired listing for a {@code stat}, or joins the refresh that is running. It never
   * fails because of the bucket.
   *
   * @param now the time on the listings' clock
   * @param since the time before which listings have expired; a refresh that has failed after it is
   *     not repeated
   * @param relist lists the directory, and returns false if it has more than {@link #MAX_PAGES}
   */
  void refresh(CachedDirectory cachedDir, long now, long since, BooleanSupplier relist) {
    limit.run(cachedDir.key, () -> awaitRefresh(cachedDir, now, since, relist));
  }

  private void awaitRefresh(
      CachedDirectory cachedDir, long now, long since, BooleanSupplier relist) {
    var own = new CachedDirectory.Refresh(now, new CompletableFuture<>());
    CachedDirectory.Refresh refresh = cachedDir.beginRefresh(own, since);
    if (refresh.equals(own)) {
      env.startVirtual("directory-refresh", () -> run(cachedDir.key, relist, own.end()));
    }
    try {
      var _ =
          env.await(
              refresh.end(),
              MAX_WAIT.minusNanos(Math.clamp(now - refresh.time(), 0, MAX_WAIT.toNanos())));
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  private void run(String directory, BooleanSupplier relist, CompletableFuture<Boolean> end) {
    try {
      if (!relist.getAsBoolean()) {
        // It has grown, and its names are unknown until a program lists them all.
        stamps.update(directory, old -> new Stamp(after(old), 0));
      }
    } catch (LarderException e) {
      LOG.debug("cannot tell whether '{}' has changed: {}", directory, e.getMessage());
    } finally {
      end.complete(true);
    }
  }
}
