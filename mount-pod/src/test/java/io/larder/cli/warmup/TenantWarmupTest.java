package io.larder.cli.warmup;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.Backend;
import io.larder.base.concurrent.Environment;
import io.larder.cli.LarderCommand;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.group.membership.AccessStats;
import io.larder.runtime.ClientRuntime;
import io.larder.testkit.Await;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import io.larder.vfs.PathWalk;
import io.larder.warmup.WarmupProgress;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Runs {@code larder warmup} with the flags that the operator gives a tenant's Job, against a real
 * volume and a real member. Each file has a size of its own, so a sum tells which were warmed.
 */
@Tag("slow")
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class TenantWarmupTest {
  private static final String TREE =
      """
      mkdir -p sets/{open,closed} scratch/{vision,speech} private
      fill() { head -c "$2" /dev/urandom >"$1"; }
      fill sets/open/a 1000; fill sets/open/b 2000; fill sets/closed/c 4000; fill private/key 8000
      fill scratch/vision/own 16000; fill scratch/speech/theirs 32000
      cd scratch/vision
      truncate -s 1G sparse; ln -s ../../sets/open/a in; ln -s ../../private/key out; ln -s ../../private/absent nowhere; ln -s .. up
      """;
  private static final String DENIED =
      "the FileSystem's grants do not let the namespace 'vision' read ";
  private static final long SPARSE_BYTES = 1L << 30;

  private final TestVolume volume =
      new TestVolume(RedisServer.shared().newDatabase(), null, "", Map.of());
  private final Access access = Access.of(Map.of("metaurl", volume.metaUrl()), false);
  @AutoClose private final ClientRuntime member;
  @AutoClose private final Backend backend;
  private int runs;

  TenantWarmupTest() {
    TestVolume.juicefs(
            "format",
            "--storage",
            "file",
            "--bucket",
            Machine.scratch("blocks") + "/",
            volume.metaUrl(),
            TestVolume.NAME)
        .output();
    member = startMember("gpu");
    backend = Backend.open(Environment.SYSTEM, access, Options.NONE);
    try (Mount writer = volume.juiceFsWriter()) {
      Command.script(TREE).in(writer.root()).output();
    }
  }

  private ClientRuntime startMember(String group) {
    String options =
        "cache-group=%s,group-ip=127.0.0.1,free-space-ratio=0,cache-size=2048,no-bgjob,metrics=off,cache-dir=%s"
            .formatted(group, Machine.scratch("member"));
    return ClientRuntime.startCacheServer(
        Environment.SYSTEM,
        access,
        Options.parseMountOptions(Settings.CACHE_SERVER, List.of(options)));
  }

  /** Returns the last progress that the command has posted. */
  private WarmupProgress warm(String... arguments) {
    String id = "run-" + ++runs;
    var all =
        new ArrayList<>(
            List.of(
                "warmup",
                "--meta=" + volume.metaUrl(),
                "--cache-group=gpu",
                "--progress-id=" + id,
                "--tenant=vision",
                "--readable=/sets/open",
                "--readable=/scratch/vision"));
    all.addAll(List.of(arguments));
    int exitCode = LarderCommand.execute(all.toArray(String[]::new));
    WarmupProgress last = backend.progressStore(id).read().orElseThrow();
    assertThat(exitCode == 0)
        .as(last.message())
        .isEqualTo(last.phase() == WarmupProgress.Phase.COMPLETE);
    return last;
  }

  private void awaitPinnedBlocks(int count) {
    Await.await()
        .untilAsserted(
            () ->
                assertThat(member.metrics().render())
                    .contains("larder_cache_class_blocks{class=\"pinned\"} " + count + ".0\n"));
  }

  @ParameterizedTest
  @CsvSource({
    "/, /",
    "/sets, /sets",
    "/private/key, /private",
    "/private/absent, /private",
    "/absent, /absent",
    "/private/*, /private",
    "/sets/open/../closed, /sets/closed",
    "/sets/open/.., /sets",
    "/scratch/vision/out, /private",
    "/scratch/vision/up/speech, /scratch/speech",
    "s3://other/prefix, /s3:"
  })
  void aPathOutsideTheGrantsIsRefusedAlikeWhetherOrNotItExists(String path, String refused) {
    assertThat(warm("--", path))
        .extracting("reason", "message")
        .containsExactly("NotPermitted", DENIED + refused);
  }

  @Test
  void aListAndASubdirectoryAreConfinedToo() throws IOException {
    Path list =
        Files.writeString(Machine.scratch("list").resolve("list"), "/sets/open\n/private/key\n");
    assertThat(warm("--file=" + list).message()).isEqualTo(DENIED + "/private");
    assertThat(warm("--subdir=/private", "/").message()).isEqualTo(DENIED + "/private");
    assertThat(warm("--subdir=/sets/open", "/").bytesTotal()).isEqualTo(3000);
  }

  @Test
  void aGlobSeesOnlyWhatIsGranted() {
    WarmupProgress sets = warm("/sets/*/?");
    assertThat(sets.bytesTotal()).isEqualTo(3000);
    assertThat(sets.usage().paths()).containsExactly("/sets/open");
    assertThat(warm("/**").bytesTotal()).isEqualTo(19_000 + SPARSE_BYTES);
    assertThat(warm("/priv*").message()).isEqualTo("'/priv*' matches nothing in the volume");
  }

  @Test
  void linksAreFollowedOnlyIntoGrantedDirectories() {
    WarmupProgress scratch = warm("/scratch/vision");
    assertThat(scratch.bytesTotal()).isEqualTo(17_000 + SPARSE_BYTES);
    assertThat(scratch.skipped().examples())
        .hasSize(3)
        .allMatch(link -> link.matches("'/scratch/vision/(out|nowhere|up)' leads outside"));
    assertThat(scratch.usage().paths()).containsExactly("/scratch/vision", "/sets/open");
  }

  @Test
  void hotSpotsOutsideTheGrantsAreLeftOut() {
    try (ClientRuntime _ = startMember("cpu")) {
      assertThat(
              LarderCommand.execute(
                  "warmup", "--meta=" + volume.metaUrl(), "--cache-group=cpu", "/sets", "/private"))
          .isZero();
      AccessStats stats = backend.registry("cpu").accessStats();
      stats.add(Map.of(PathWalk.directory(backend.metadataReader(), "/private"), 1L << 30));
      assertThat(warm("--from-group=cpu").message())
          .startsWith("nothing in / has lately been read");

      stats.add(Map.of(PathWalk.directory(backend.metadataReader(), "/sets/open"), 1L << 20));
      assertThat(warm("--from-group=cpu").bytesDone()).isEqualTo(3000);
    }
  }

  @Test
  void aPinKeepsToItsLimitAndLosesWhatItNoLongerNamesButNotWhatAnotherPinHas() {
    String limit = "--max-pinned-bytes=20000";
    assertThat(
            warm(limit, "--pinned-by-others=3001", "--pin=1h", "--pin-name=one", "/scratch/vision"))
        .extracting("reason", "message", "usage.pinnedBytes")
        .containsExactly(
            "QuotaExceeded",
            "cannot pin 16.6 KiB: the namespace 'vision' has pinned 2.9 KiB with other WarmupJobs,"
                + " and its maxPinnedSize is 19.5 KiB",
            0L);
    awaitPinnedBlocks(0);
    assertThat(
            warm(limit, "--pinned-by-others=3000", "--pin=1h", "--pin-name=one", "/scratch/vision")
                .usage()
                .pinnedBytes())
        .as("holes cost nothing")
        .isEqualTo(17_000);
    assertThat(
            warm(limit, "--pinned-by-others=17000", "--pin=1h", "--pin-name=two", "/sets/open")
                .usage()
                .pinnedBytes())
        .isEqualTo(3000);
    awaitPinnedBlocks(3);

    // A repair after the list has changed from own and a, to a and b.
    String repair = "--repair-until=" + Instant.now().plus(Duration.ofHours(1));
    assertThat(
            warm(limit, repair, "--pinned-before=17000", "--pin-name=one", "/sets/open")
                .usage()
                .pinnedBytes())
        .isEqualTo(3000);
    awaitPinnedBlocks(2);

    assertThat(
            warm(
                    "--max-pinned-bytes=2999",
                    repair,
                    "--pinned-before=3000",
                    "--pin-name=two",
                    "/sets/open")
                .usage()
                .pinnedBytes())
        .isZero();
    assertThat(
            warm(limit, repair, "--pinned-before=3000", "--pin-name=one", "/absent")
                .usage()
                .pinnedBytes())
        .as("an early failure changes nothing")
        .isEqualTo(3000);
    assertThat(
            warm(limit, repair, "--pinned-before=3000", "--pin-name=one", "/sets/open")
                .bytesMissing())
        .isZero();
    awaitPinnedBlocks(2);
    warm("--pin=0", "--pin-name=one", "/");
    awaitPinnedBlocks(0);
  }
}
