package io.larder.e2e.group;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests {@code larder warmup --local} on a mount that has a cache group. */
@Tag("slow")
class LocalWarmupTest {
  private static final int FILE_BYTES = 9 << 20;
  private static final String PINNED_BYTES = "larder_cache_class_bytes{class=\"pinned\"}";

  private static Command warmLocally(Object... arguments) {
    return Larder.command("warmup", "--local", arguments);
  }

  @Test
  void aMountFillsItsOwnCacheFromItsGroup() {
    try (var fixture = new GroupFixture(2, FILE_BYTES)) {
      Mount mount = fixture.client("--cache-size=100", Larder.LONG_GROUP_TIMEOUTS);
      assertThat(warmLocally(mount.resolve("f0")).output())
          .as("while the group has no members")
          .isEqualTo("Cached 9.0 MiB in 1 file.");

      fixture.member("a");
      await().until(() -> mount.metric("larder_group_members") == 1);
      Larder.command("warmup", mount.root()).output();
      assertThat(warmLocally("--check", mount.root()).output())
          .as("without --local, only the group is warmed")
          .contains("9.0 MiB of 18.0 MiB", "on this host");
      long downloaded = mount.metric("larder_store_downloaded_bytes_total");

      assertThat(warmLocally(mount.root()).output()).isEqualTo("Cached 18.0 MiB in 2 files.");

      fixture.readAll(mount);
      assertThat(mount.metric("larder_cache_resident_files")).isEqualTo(2);
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isEqualTo(downloaded);
      warmLocally("--evict", mount.root()).output();
      assertThat(warmLocally("--check", mount.root()).output()).contains("(0%)");
      assertThat(Larder.command("warmup", "--check", mount.root()).output()).contains("(100%)");
    }
  }

  /** The commands are those of a WarmupJob's pods. */
  @Test
  void aNamedPinIsReleasedByItsNameAloneAndTheProgressIsPublished() {
    try (var fixture = new GroupFixture(2, FILE_BYTES)) {
      Mount mount = fixture.client("--cache-size=100");
      String url = fixture.volume().metaUrl();
      String inMount = "--mount-point=" + mount.root();

      warmLocally(inMount, "--meta", url, "--progress-id=p", "--pin=1h", "--pin-name=a", "/f?")
          .output();
      warmLocally(inMount, "--pin=1h", "--pin-name=b", "/f0").output();
      assertThat(RedisServer.call(url, "GET", "larder:v1:warmup:p")).contains("COMPLETE");
      assertThat(mount.metric(PINNED_BYTES) / FILE_BYTES).isEqualTo(2);

      warmLocally(inMount, "--pin=0", "--pin-name=a", "/").output();

      await().until(() -> mount.metric(PINNED_BYTES) / FILE_BYTES == 1);
    }
  }

  @Test
  void anOlderServerAndAWarmUpWithoutAMountAreRefused() {
    try (var fixture = new GroupFixture(1, 1 << 20);
        Mount old = Build.released().mount(fixture.volume())) {
      assertThat(warmLocally(old.root()).run().err()).contains("is too old for --local");
      assertThat(old.metric("larder_store_downloaded_bytes_total")).isZero();
      assertThat(Larder.command("warmup", old.root()).output()).startsWith("Cached 1.0 MiB");

      assertThat(Larder.warmGroup(fixture.volume(), "--local", "/").run().err())
          .contains("--local fills the cache of a mount");
    }
  }
}
