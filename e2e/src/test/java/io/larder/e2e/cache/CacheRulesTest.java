package io.larder.e2e.cache;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests which blocks a mount caches and evicts: exclusions by path, pins, and the blocks of deleted
 * files.
 */
@Tag("long")
class CacheRulesTest {
  private static final long MIB = 1 << 20;

  private static long bytesOf(Mount mount, String kind) {
    return mount.metric("larder_cache_class_bytes{class=\"" + kind);
  }

  @Test
  void excludedPathsAreNeverCachedEvenAfterARenameOrATakeOver() {
    TestVolume volume = Larder.format();
    try (Mount mount =
        Larder.mount(volume, "--cache-exclude", "tmp/*;*.pdf", "--dir-entry-cache=1h")) {
      mount.run("mkdir -p a/tmp/b a/c; seq 9 >a/tmp/b/x; seq 9 >a/y.pdf; cat a/tmp/b/x a/y.pdf");
      mount.run("mkdir a/c/soon a/c/soon/d; mv a/c/soon a/c/tmp; seq 9 >a/c/tmp/d/x");
      Larder.killServer(mount);
      mount.run("seq 9 >a/tmp/b/z; dd if=a/tmp/b/z iflag=direct");
      assertThat(mount.metric("larder_cache_blocks")).isZero();

      mount.run("mv a/y.pdf a/y.txt; dd if=a/y.txt iflag=direct");
      await().until(() -> mount.metric("larder_cache_blocks") == 1);
    }
  }

  @Test
  void pinsOnWrittenDataExpireOnTimeAndSurviveAServerKill() {
    TestVolume volume = Larder.format();
    try (Mount mount =
        Larder.mount(
            volume,
            "--cache-size=40",
            "--cache-eviction=lru",
            "--cache-pin-written=/keep=1h;/brief=3s")) {
      mount.run(
          "mkdir keep brief; head -c 12M /dev/urandom >keep/a; head -c 4M /dev/urandom >brief/a");
      assertThat(bytesOf(mount, "pinned")).isBetween(12 * MIB, 17 * MIB);
      await().until(() -> bytesOf(mount, "normal") / MIB == 4);

      Larder.killServer(mount);
      mount.run("head -c 80M /dev/urandom >other; dd if=other of=/dev/null bs=1M iflag=direct");
      assertThat(bytesOf(mount, "pinned") / MIB).isEqualTo(12);
      long served = volume.bytesServed();
      mount.run("dd if=keep/a of=/dev/null bs=1M iflag=direct");
      assertThat(volume.bytesServed()).isEqualTo(served);
    }
  }

  @Test
  void aWarmUpPinsBlocksOnTheirOwnerAndRepeatingItChangesTheExpiry() {
    TestVolume volume = Larder.format();
    try (Mount member = Larder.mount(volume, "--cache-group=gpu")) {
      member.run("head -c 8M /dev/urandom >file");
      Larder.warmGroup(volume, "--pin=1h", "file").output();
      assertThat(bytesOf(member, "pinned") / MIB).isEqualTo(8);

      Larder.command("warmup", "--pin=0", member.resolve("file")).output();
      await().until(() -> bytesOf(member, "pinned") == 0);
      assertThat(bytesOf(member, "normal") / MIB).isEqualTo(8);
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void deletingAFileFreesItsBlocksUnlessACopySharesThem(int trashDays) {
    Path cache = Machine.scratch("cache");
    try (Mount mount =
        Larder.mount(
            Larder.format("--trash-days=" + trashDays),
            "--cache-large-write",
            "--cache-dir",
            cache)) {
      mount.run("head -c 8M /dev/urandom >shared; cp shared copy; head -c 70M /dev/urandom >own");
      assertThat(bytesOf(mount, "normal") / MIB).isEqualTo(78);

      mount.run("rm shared own");
      await()
          .until(
              () ->
                  Command.script("find \"$1\"/*/raw -type f | wc -l", cache)
                      .run()
                      .out()
                      .strip()
                      .equals("2"));
      mount.run("dd if=copy of=/dev/null bs=1M iflag=direct");
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isZero();
    }
  }

  @Test
  void readingAFooterCachesOnlyThatRangeAsAnIndexBlock() {
    try (Mount mount = Larder.mount(volumeWith("table", 32))) {
      for (int pass = 0; pass < 2; pass++) {
        mount.run("dd if=table of=/dev/null bs=64K skip=511 iflag=direct");
      }
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isEqualTo(64 << 10);
      assertThat(bytesOf(mount, "index")).isEqualTo(68 << 10);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"--cache-size=0", "--cache-dir=memory"})
  void theMemoryCacheHolds100MiB(String flag) {
    try (Mount mount = Larder.mount(volumeWith("file", 60), flag)) {
      mount.run("for pass in 1 2; do dd if=file of=/dev/null bs=1M iflag=direct; done");
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isEqualTo(60 * MIB);
      assertThat(mount.metric("larder_cache_capacity_bytes")).isEqualTo(100 * MIB);
    }
  }

  /**
   * Returns a volume with one file. A separate mount writes it, because a slow write produces
   * partial blocks, and the mount that writes those caches them.
   */
  private static TestVolume volumeWith(String file, int mebibytes) {
    TestVolume volume = Larder.format();
    try (Mount writer = Larder.mount(volume)) {
      writer.run("dd if=/dev/urandom of=" + file + " bs=4M iflag=fullblock count=" + mebibytes / 4);
    }
    return volume;
  }

  @Test
  void aPinMadeThroughASubdirectoryMountIsIdentifiedByItsPathInTheVolume() {
    TestVolume volume = Larder.format();
    try (Mount member =
        Larder.mount(volume, "--cache-group=gpu", "--subdir=part", "--create-subdir")) {
      member.run("head -c 1M /dev/urandom >file");
      Larder.command("warmup", "--pin=1h", member.resolve("file")).output();
      assertThat(bytesOf(member, "pinned") / MIB).isEqualTo(1);

      Larder.warmGroup(volume, "--pin=0", "/part/file").output();

      await().until(() -> bytesOf(member, "pinned") == 0);
    }
  }
}
