package io.larder.runtime;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.Backend;
import io.larder.backend.volume.VolumeFormatter;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.redis.ScriptVolume;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.cache.DiskCache;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.testkit.Descriptor;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests a cache server whose disk fails, or is slow to open. */
@Tag("long")
class ClientRuntimeDisksTest {
  private final Path bucket = Machine.scratch("bucket");
  private final Path disk = Machine.scratch("disk");
  private final String url = RedisServer.shared().newDatabase();
  private final Access access = Access.of(Map.of("metaurl", url), false);

  private final VolumeSettings settings =
      VolumeFormatter.format(ScriptVolume.choices(bucket.toString(), 0), access, Instant.EPOCH)
          .settings();

  private ClientRuntime start(String... options) {
    return ClientRuntime.startCacheServer(
        Environment.SYSTEM,
        access,
        Options.parse(Settings.MOUNT, List.of(options))
            .with(Settings.CACHE_DIR, disk.toString())
            .with(Settings.FREE_SPACE_RATIO, "0"));
  }

  @Test
  void backupsContinueAfterTheCacheDiskHasFailed() throws IOException {
    var block = new SliceBlock(1, 0, 10);
    Path object = bucket.resolve(block.objectKey(settings.name(), false));
    Files.createDirectories(object.getParent());
    Files.write(object, new byte[block.lengthBytes()]);
    // A regular file in place of the temporary directory makes every write fail.
    Path root = disk.resolve(settings.uuid());
    DiskCache.claimDirectory(root);
    Files.createFile(root.resolve("tmp"));

    try (ClientRuntime runtime = start("backup-meta=2s")) {
      await()
          .untilAsserted(
              () -> {
                assertThatThrownBy(
                        () -> runtime.warmupContext().target().warm(block.key("epoch"), null, ""))
                    .isInstanceOf(LarderException.class);
                assertThat(runtime.metrics().render())
                    .containsPattern("larder_cache_disk_failing\\{.*} 1");
              });

      await().until(() -> runtime.metrics().total(Metric.BACKUPS) > 0);
      assertThat(bucket.resolve("data/meta")).isDirectoryContaining("glob:**/dump-*");
    }
  }

  @Test
  void aMemberWhoseDiskHangsAtStartHasTheWeightOfItsCacheSize() throws IOException {
    // Opening a FIFO blocks until it has a writer, which imitates a hung disk.
    Path marker = Files.createDirectory(disk.resolve(settings.uuid())).resolve("larder-format");
    Descriptor.callOrThrow("mkfifo", marker, 0600);

    try (ClientRuntime runtime = start("cache-size=3G", "cache-group=gpu", "group-ip=127.0.0.1");
        Backend backend = Backend.open(Environment.SYSTEM, access, Options.NONE)) {
      assertThat(runtime.metrics().render()).containsPattern("larder_cache_disk_failing\\{.*} 1");
      assertThat(backend.registry("gpu").members())
          .extracting(status -> status.member().weight())
          .containsExactly(3.0);
    } finally {
      try (Descriptor _ = Descriptor.open(marker, Descriptor.READ_WRITE)) {
        Files.delete(marker);
      }
    }
  }
}
