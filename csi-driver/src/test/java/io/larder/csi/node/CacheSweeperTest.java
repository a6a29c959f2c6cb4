package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.crds.FileSystem;
import io.larder.crds.PodDefaults;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests the removal of the caches that deleted FileSystems have left on a node. */
class CacheSweeperTest {
  @AutoClose private final TestNode node = new TestNode();

  /** Fills a cache as a mount pod would, at a path such as DISK/NAMESPACE/FILESYSTEM/UUID. */
  private Path cache(String path) throws IOException {
    Path root = node.scratch.resolve(path);
    for (String file :
        List.of(
            "raw/ab/block",
            "files/1.data",
            "names/v1/ab/page",
            "bare-etags",
            "pins/1.until",
            "scratch/v1/mount/upload",
            "users/1-1",
            "rawstaging/v1/lock",
            "rawstaging/v1/writer/lock",
            "larder-format")) {
      write(root.resolve(file));
    }
    Files.setAttribute(root.getParent(), "unix:uid", (int) PodDefaults.USER);
    return root;
  }

  private static Path write(Path file) throws IOException {
    Files.createDirectories(file.getParent());
    return Files.writeString(file, "1\n");
  }

  private void sweep() {
    node.clock.advance(ofSeconds(31));
  }

  private static void assertKept(Path... caches) {
    assertThat(caches).allSatisfy(cache -> assertThat(cache.resolve("raw/ab/block")).exists());
  }

  @Test
  void theCachesOfADeletedFileSystemGoFromEveryDiskOnceNoMountUsesThem() throws IOException {
    node.publishWithServer(node.request("job"));
    Path used = cache("cache/ml/data/" + TestNode.UUID);
    cache("fast1/gone/data/uuid-2");
    node.api.delete(FileSystem.class, "data");
    sweep();
    assertKept(used);
    assertThat(node.scratch.resolve("fast1")).isEmptyDirectory();

    node.unpublish("job");
    node.clock.advance(ofSeconds(35));
    assertThat(node.scratch.resolve("cache")).isEmptyDirectory();
  }

  @Test
  void aFileSystemOfTheSameNameKeepsOnlyTheCacheOfItsOwnVolume() throws IOException {
    node.publishWithServer(node.request("job"));
    node.api.create(FileSystem.class, "unbound", "spec: {secretRef: {name: data}}");
    node.api.create(
        FileSystem.class, "objects", "spec: {type: Bucket, bucket: {url: 's3://objects'}}");
    Instant made =
        Instant.parse(
            node.api.get(FileSystem.class, "objects").getMetadata().getCreationTimestamp());
    Path bucket = cache("cache/ml/objects/bucket-2");
    Path earlierBucket = cache("cache/ml/objects/bucket-1");
    Files.setLastModifiedTime(bucket.resolve("users"), FileTime.from(made.plusSeconds(1)));
    Files.setLastModifiedTime(earlierBucket.resolve("users"), FileTime.from(made.minusSeconds(1)));
    Path own = cache("cache/ml/data/" + TestNode.UUID);
    Path earlier = cache("cache/ml/data/earlier");
    Path undecided = cache("cache/ml/unbound/any");

    sweep();

    assertKept(own, bucket, undecided);
    assertThat(List.of(earlier, earlierBucket)).noneMatch(Files::exists);
  }

  @Test
  void stagedBlocksAndUnknownFilesStayWhileTheCachedDataGoes() throws IOException {
    Path cache = cache("cache/ml/gone/uuid");
    List<Path> kept =
        List.of(
            write(cache.resolve("rawstaging/v1/writer/epoch-1_0_8")),
            write(cache.resolve("rawstaging/v1/writer/epoch-2_0_8.damaged")),
            write(cache.resolve("rawstaging/v2/writer/block")),
            write(cache.resolve("notes.txt")),
            cache.resolve("larder-format"));

    sweep();

    assertThat(kept).allMatch(Files::exists);
    assertThat(cache.resolve("raw")).doesNotExist();
  }

  @Test
  void whatIsNotAnUnusedCacheOfMountPodsIsLeftAlone() throws IOException {
    Path ofHost = cache("cache/ml/host/uuid");
    Files.setAttribute(ofHost.getParent(), "unix:uid", 0);
    Path ofMember = cache("cache/ml/member/uuid");
    write(ofMember.resolve("members/gpu.0"));
    Path ofGroup = cache("cache/groups/ml_gpu-cache/uuid");
    Path later = cache("cache/ml/later/uuid");
    Files.writeString(later.resolve("larder-format"), "2\n");
    Path unmarked = cache("cache/ml/unmarked/uuid");
    Files.delete(unmarked.resolve("larder-format"));
    Path locked = cache("cache/ml/locked/uuid");

    try (FileChannel user =
            FileChannel.open(locked.resolve("users/1-1"), StandardOpenOption.WRITE);
        var _ = user.lock()) {
      sweep();
    }

    assertKept(ofHost, ofMember, ofGroup, later, unmarked, locked);
  }

  @Test
  void noSymbolicLinkIsFollowed() throws IOException {
    Path victim = cache("elsewhere/ml/victim/uuid");
    Path cache = cache("cache/ml/gone/uuid");
    Files.createSymbolicLink(cache.resolve("raw/cd"), victim.resolve("raw/ab"));
    Files.createSymbolicLink(cache.resolve("tmp"), victim.resolve("raw"));
    Files.createSymbolicLink(cache.resolve("rawstaging/v1/other"), victim.resolve("rawstaging/v1"));
    Files.createSymbolicLink(cache.resolveSibling("linked"), victim);
    Files.createSymbolicLink(node.scratch.resolve("cache/ml/linked"), victim.getParent());

    sweep();

    assertKept(victim);
    assertThat(victim.resolve("rawstaging/v1/lock")).exists();
    assertThat(cache.resolve("raw")).doesNotExist();
  }

  @Test
  void neitherAnErrorNorAMissingCrdCountsAsADeletionAndTheQuestionsGrowRare() throws IOException {
    Path cache = cache("cache/ml/data/" + TestNode.UUID);

    node.api.whileForbidden(".*", this::sweep);
    node.api.withoutCrd(
        FileSystem.class,
        () ->
            assertThat(node.api.requestsDuring(() -> node.clock.advance(ofMinutes(5))))
                .isNotEmpty());

    assertThat(node.api.requestsDuring(() -> node.clock.advance(ofMinutes(30))))
        .hasSizeBetween(5, 9);
    assertKept(cache);
  }

  @Test
  void aNamespaceThatTheChartDoesNotServeIsNotAskedAbout() throws IOException {
    Path outside = cache("cache/other/data/uuid");
    Path inside = cache("cache/ml/gone/uuid");
    node.namespaces = new String[] {"ml"};
    node.restartPlugin(TestNode.IMAGE);

    sweep();

    assertKept(outside);
    assertThat(inside).doesNotExist();
  }
}
