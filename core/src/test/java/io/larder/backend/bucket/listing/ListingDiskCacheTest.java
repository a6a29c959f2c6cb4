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
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class ListingDiskCacheTest {
  private final Path disk = Machine.scratch("shelf");

  private static ListingPage pageOf(String name) {
    return ListingPage.of(new TreeMap<>(Map.of(name, new ListingEntry(name, "etag", 5, 1000))));
  }

  private static CachedDirectory saved(ListingDiskCache shelf, String key) {
    var folder = new CachedDirectory(key, 0);
    ListingPage page = pageOf("file");
    folder.add(new CachedDirectory.Sheet(page.idIn(key), "", "", "file", "file", 1));
    shelf.save(folder, _ -> page);
    return folder;
  }

  private List<Path> files() throws IOException {
    try (Stream<Path> all = Files.walk(disk)) {
      return all.filter(Files::isRegularFile).toList();
    }
  }

  @Test
  void aDamagedFileIsAMiss() throws IOException {
    var shelf = new ListingDiskCache(Environment.SYSTEM, disk, 1 << 20);
    CachedDirectory folder = saved(shelf, "a/");
    String id = folder.whole().getFirst().id();
    assertThat(shelf.folder(folder)).contains(folder.saved());
    assertThat(shelf.page(folder, id).orElseThrow().items()).isEqualTo(pageOf("file").items());

    for (Path file : files()) {
      byte[] bytes = Files.readAllBytes(file);
      bytes[bytes.length - 3] ^= 1;
      Files.write(file, bytes);
    }
    assertThat(shelf.folder(folder)).isEmpty();
    assertThat(shelf.page(folder, id)).isEmpty();
  }

  @Test
  void theOldestFilesMakeRoom() throws IOException {
    var shelf = new ListingDiskCache(Environment.SYSTEM, disk, 40 * 4096);
    CachedDirectory oldest = saved(shelf, "oldest/");
    for (Path file : files()) {
      Files.setLastModifiedTime(file, FileTime.from(Instant.now().minus(Duration.ofDays(1))));
    }
    for (int number = 0; number < 100; number++) {
      saved(shelf, number + "/");
    }
    assertThat(files()).hasSizeLessThanOrEqualTo(42);
    assertThat(shelf.folder(oldest)).isEmpty();
  }
}
