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
 * Listings on a cache disk, for pages that the heap has no room for, and for an outage after a
 * restart. Any file may be lost at any time, and a disk that fails or hangs is left alone for a
 * while.
 */
public final class ListingDiskCache {
  private static final Logger LOG = LoggerFactory.getLogger(ListingDiskCache.class);
  private static final Duration READ_PATIENCE = Duration.ofSeconds(2);
  private static final Duration REST = Duration.ofMinutes(1);
  private static final long FILE_BYTES = 4096;

  /** A sweep counts bytes by age, in steps of a tenth, so that it needs no list of the files. */
  private static final double AGE_STEP = 1.1;

  private final Environment env;
  private final Path directory;
  private final long maxBytes;
  private final AtomicLong unsweptBytes;
  private volatile long restUntilNanos;

  public ListingDiskCache(Environment env, Path cacheDirectory, long maxBytes) {
    this.env = env;
    this.restUntilNanos = env.nanoTime();
    this.directory = cacheDirectory.resolve("names").resolve("v1");
    this.maxBytes = maxBytes;
    this.unsweptBytes = new AtomicLong(maxBytes);
  }

  private Path pathOf(String id) {
    return directory.resolve(id.substring(0, 2)).resolve(id);
  }

  private static String idOf(CachedDirectory folder) {
    return Hashing.shortName(folder.key, 16) + ".json";
  }

  Optional<ListingPage> page(CachedDirectory folder, String id) {
    return read(id).map(ListingPage::new).filter(page -> page.idIn(folder.key).equals(id));
  }

  /** The file is the JSON's digest, a line end and the JSON. */
  Optional<CachedDirectory.Saved> folder(CachedDirectory folder) {
    return read(idOf(folder))
        .map(bytes -> new String(bytes, UTF_8).split("\n", 2))
        .filter(parts -> parts.length == 2 && parts[0].equals(Hashing.shortName(parts[1], 16)))
        .map(parts -> Json.read(parts[1], CachedDirectory.Saved.class, "a cached listing"));
  }

  private Optional<byte[]> read(String id) {
    if (isResting()) {
      return Optional.empty();
    }
    Optional<Optional<byte[]>> answer =
        env.within(
            READ_PATIENCE,
            () -> {
              try {
                return Optional.of(Files.readAllBytes(pathOf(id)));
              } catch (IOException _) {
                return Optional.empty();
              }
            });
    if (answer.isEmpty()) {
      rest("it does not answer");
    }
    return answer.flatMap(Function.identity());
  }

  /** For a thread that may hang. {@code pages} gives those that are in memory. */
  void save(CachedDirectory folder, Function<String, @Nullable ListingPage> pages) {
    if (isResting()) {
      return;
    }
    CachedDirectory.Saved saved = folder.saved();
    try {
      for (CachedDirectory.Sheet sheet :
          Stream.concat(saved.whole().stream(), saved.latest().stream()).toList()) {
        ListingPage page =
            pathOf(sheet.id()).toFile().setLastModified(env.now().toEpochMilli())
                ? null
                : pages.apply(sheet.id());
        if (page != null) {
          write(sheet.id(), page.bytes());
        }
      }
      String json = Json.write(saved);
      write(idOf(folder), (Hashing.shortName(json, 16) + "\n" + json).getBytes(UTF_8));
      if (unsweptBytes.get() > maxBytes / 4) {
        unsweptBytes.set(0);
        sweep();
      }
    } catch (IOException | UncheckedIOException e) {
      rest(LarderException.describe(e));
    }
  }

  void delete(String id) {
    var _ = !isResting() && pathOf(id).toFile().delete();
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
    unsweptBytes.addAndGet(Math.max(FILE_BYTES, bytes.length));
  }

  /** Keeps the youngest files, up to three quarters of the room. */
  private void sweep() throws IOException {
    long now = env.now().toEpochMilli();
    ToIntFunction<File> ageOf =
        file ->
            (int) (Math.log((double) Math.max(1, now - file.lastModified())) / Math.log(AGE_STEP));
    var bytesByAge = new TreeMap<Integer, Long>();
    forEachFile(
        file ->
            bytesByAge.merge(
                ageOf.applyAsInt(file), Math.max(FILE_BYTES, file.length()), Long::sum));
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

  private boolean isResting() {
    return env.nanoTime() - restUntilNanos < 0;
  }

  private void rest(String why) {
    restUntilNanos = env.nanoTime() + REST.toNanos();
    LOG.warn("listings are not kept in {} for now: {}", directory, why);
  }
}
