package io.larder.backend.bucket.listing;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Arrays;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.ToIntFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps listings on a cache disk. It serves the pages that do not fit in the heap, and lets a
 * restarted mount work during an outage. Any of its files may be lost at any time. A disk that
 * fails or hangs is not used for a minute.
 */
public final class ListingDiskCache {
  private static final Logger LOG = LoggerFactory.getLogger(ListingDiskCache.class);
  private static final Duration READ_TIMEOUT = Duration.ofSeconds(2);
  private static final Duration PAUSE_AFTER_FAILURE = Duration.ofMinutes(1);
  private static final long MIN_FILE_BYTES = 4096;

  /**
   * Eviction sums up the files in age groups, each a tenth older than the last, so that it needs no
   * list of the files.
   */
  private static final double AGE_STEP = 1.1;

  private final Environment env;
  private final Path directory;
  private final long maxBytes;
  private final AtomicLong bytesSinceEviction;
  private volatile long pausedUntilNanos;

  public ListingDiskCache(Environment env, Path cacheDirectory, long maxBytes) {
    this.env = env;
    this.pausedUntilNanos = env.nanoTime();
    this.directory = cacheDirectory.resolve("names").resolve("v1");
    this.maxBytes = maxBytes;
    this.bytesSinceEviction = new AtomicLong(maxBytes);
  }

  private Path pathOf(String id) {
    return directory.resolve(id.substring(0, 2)).resolve(id);
  }

  private static String idOf(CachedDirectory cachedDir) {
    return Hashing.shortName(cachedDir.key, 16) + ".json";
  }

  Optional<ListingPage> page(CachedDirectory cachedDir, String id) {
    return read(id).map(ListingPage::new).filter(page -> page.idIn(cachedDir.key).equals(id));
  }

  /** Reads a saved directory. Its file holds a digest of the JSON, a newline, and the JSON. */
  Optional<CachedDirectory.Saved> directory(CachedDirectory cachedDir) {
    return read(idOf(cachedDir))
        .map(bytes -> new String(bytes, UTF_8).split("\n", 2))
        .filter(parts -> parts.length == 2 && parts[0].equals(Hashing.shortName(parts[1], 16)))
        .map(parts -> Json.read(parts[1], CachedDirectory.Saved.class, "a cached listing"));
  }

  private Optional<byte[]> read(String id) {
    if (isPaused()) {
      return Optional.empty();
    }
    Optional<Optional<byte[]>> result =
        env.within(
            READ_TIMEOUT,
            () -> {
              try {
                return Optional.of(Files.readAllBytes(pathOf(id)));
              } catch (IOException _) {
                return Optional.empty();
              }
            });
    if (result.isEmpty()) {
      pause("it does not answer");
    }
    return result.flatMap(Function.identity());
  }

  /**
   * Saves a directory and its pages. This may block for ever on a hung disk. {@code pages} returns
   * the pages that are in memory.
   */
  void save(CachedDirectory cachedDir, Function<String, @Nullable ListingPage> pages) {
    if (isPaused()) {
      return;
    }
    CachedDirectory.Saved saved = cachedDir.saved();
    try {
      for (CachedDirectory.PageRef pageRef :
          Stream.concat(saved.whole().stream(), saved.latest().stream()).toList()) {
        ListingPage page =
            pathOf(pageRef.id()).toFile().setLastModified(env.now().toEpochMilli())
                ? null
                : pages.apply(pageRef.id());
        if (page != null) {
          write(pageRef.id(), page.bytes());
        }
      }
      String json = Json.write(saved);
      write(idOf(cachedDir), (Hashing.shortName(json, 16) + "\n" + json).getBytes(UTF_8));
      if (bytesSinceEviction.get() > maxBytes / 4) {
        bytesSinceEviction.set(0);
        evictOldest();
      }
    } catch (IOException | UncheckedIOException e) {
      pause(LarderException.describe(e));
    }
  }

  void delete(String id) {
    var _ = !isPaused() && pathOf(id).toFile().delete();
  }

  private void write(String id, byte[] bytes) throws IOException {
    Path path = pathOf(id);
    Files.createDirectories(
        requireNonNull(path.getParent()),
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
    Path temporary = path.resolveSibling(Hashing.randomHex(8) + ".tmp");
    try {
      Files.move(Files.write(temporary, bytes), path, StandardCopyOption.ATOMIC_MOVE);
    } finally {
      Files.deleteIfExists(temporary);
    }
    bytesSinceEviction.addAndGet(Math.max(MIN_FILE_BYTES, bytes.length));
  }

  /** Deletes the oldest files, until the rest fit in three quarters of the limit. */
  private void evictOldest() throws IOException {
    long now = env.now().toEpochMilli();
    ToIntFunction<File> ageOf =
        file ->
            (int) (Math.log((double) Math.max(1, now - file.lastModified())) / Math.log(AGE_STEP));
    var bytesByAge = new TreeMap<Integer, Long>();
    forEachFile(
        file ->
            bytesByAge.merge(
                ageOf.applyAsInt(file), Math.max(MIN_FILE_BYTES, file.length()), Long::sum));
    long kept = 0;
    for (Map.Entry<Integer, Long> age : bytesByAge.entrySet()) {
      kept += age.getValue();
      if (kept > maxBytes / 4 * 3) {
        forEachFile(
            file -> {
              var _ = ageOf.applyAsInt(file) >= age.getKey() && file.delete();
            });
        return;
      }
    }
  }

  private void forEachFile(Consumer<File> visitor) throws IOException {
    try (Stream<Path> shards = Files.list(directory)) {
      shards.forEach(
          shard ->
              Arrays.stream(requireNonNullElse(shard.toFile().listFiles(), new File[0]))
                  .forEach(visitor));
    }
  }

  private boolean isPaused() {
    return env.nanoTime() - pausedUntilNanos < 0;
  }

  private void pause(String reason) {
    pausedUntilNanos = env.nanoTime() + PAUSE_AFTER_FAILURE.toNanos();
    LOG.warn("listings are not kept in {} for now: {}", directory, reason);
  }
}
