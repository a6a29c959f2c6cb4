package io.larder.backend.bucket.listing;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Tests that listings on disk are checked when they are read, and are evicted by age. */
class ListingDiskCacheTest {
  private final Path disk = Machine.scratch("listings");

  private static ListingPage pageOf(String name) {
    return ListingPage.of(new TreeMap<>(Map.of(name, new ListingEntry(name, "etag", 5, 1000))));
  }

  private static CachedDirectory saved(ListingDiskCache diskCache, String key) {
    var cachedDir = new CachedDirectory(key, 0);
    ListingPage page = pageOf("file");
    cachedDir.add(
        new CachedDirectory.PageRef(
            page.idIn(key), "", "", "file", "file", 1, 4, Set.of("late"), Map.of("file", 0L)));
    diskCache.save(cachedDir, _ -> page);
    return cachedDir;
  }

  private List<Path> files() throws IOException {
    try (Stream<Path> all = Files.walk(disk)) {
      return all.filter(Files::isRegularFile).toList();
    }
  }

  @Test
  void aDamagedFileIsAMiss() throws IOException {
    var diskCache = new ListingDiskCache(Environment.SYSTEM, disk, 1 << 20);
    CachedDirectory cachedDir = saved(diskCache, "a/");
    String id = cachedDir.complete().getFirst().id();
    assertThat(diskCache.directory(cachedDir)).contains(cachedDir.saved());
    assertThat(diskCache.page(cachedDir, id).orElseThrow().entries())
        .isEqualTo(pageOf("file").entries());

    for (Path file : files()) {
      byte[] bytes = Files.readAllBytes(file);
      bytes[bytes.length - 3] ^= 1;
      Files.write(file, bytes);
    }
    assertThat(diskCache.directory(cachedDir)).isEmpty();
    assertThat(diskCache.page(cachedDir, id)).isEmpty();
  }

  @Test
  void theOldestFilesAreEvicted() throws IOException {
    var diskCache = new ListingDiskCache(Environment.SYSTEM, disk, 40 * 4096);
    CachedDirectory oldest = saved(diskCache, "oldest/");
    for (Path file : files()) {
      Files.setLastModifiedTime(file, FileTime.from(Instant.now().minus(Duration.ofDays(1))));
    }
    for (int number = 0; number < 100; number++) {
      saved(diskCache, number + "/");
    }
    assertThat(files()).hasSizeLessThanOrEqualTo(42);
    assertThat(diskCache.directory(oldest)).isEmpty();
  }
}
