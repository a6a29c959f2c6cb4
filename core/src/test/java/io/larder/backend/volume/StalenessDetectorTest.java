package io.larder.backend.volume;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.meta.redis.ScriptVolume;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Staleness;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests the checks of a read-only mount against a real Redis, with no kernel. */
class StalenessDetectorTest {
  private final String url = RedisServer.shared().newDatabase();
  private final Access access = Access.of(Map.of("metaurl", url), false);
  private final RecoveryState state = RecoveryState.ephemeral();
  @AutoClose private final Volume volume = formatAndOpen();

  private Volume formatAndOpen() {
    var _ =
        VolumeFormatter.format(
            ScriptVolume.choices(Machine.scratch("bucket").toString(), 0), access, Instant.EPOCH);
    return Volume.open(Environment.SYSTEM, access, Options.NONE);
  }

  private StalenessDetector newDetector() {
    return new StalenessDetector(Environment.SYSTEM, volume, Options.NONE);
  }

  private void startGeneration() {
    RedisServer.call(url, "DEL", "larder:v1:generation");
    volume.incarnations().check();
  }

  @Test
  void everyKindOfReadFailsInAnotherGeneration() {
    StalenessDetector detector = newDetector();
    MetadataReader tree = detector.bind(state, /* isTakeOver= */ false);
    long root = tree.root();
    Name name = Name.of("user.name");
    List<Runnable> reads =
        List.of(
            () -> tree.lookup(root, name),
            () -> tree.attributes(root),
            () -> tree.list(root, DirPage.START),
            () -> tree.layout(root, 0),
            () -> tree.xattr(root, name),
            () -> tree.xattrNames(root),
            () -> tree.usage(root));
    reads.forEach(Runnable::run);
    assertThat(detector.confirmsGeneration()).isTrue();

    startGeneration();

    assertThat(detector.confirmsGeneration()).isFalse();
    assertThat(
            Stream.concat(
                reads.stream(),
                Stream.<Runnable>of(() -> tree.linkTarget(root), detector::requireMetadata)))
        .allSatisfy(read -> assertThatThrownBy(read::run).hasMessageEndingWith("mount it again"));
    assertThatThrownBy(() -> newDetector().bind(state, /* isTakeOver= */ true))
        .hasMessageEndingWith("mount it again");
  }

  @Test
  void aCheckFindsALoadAtOnceAndAlsoTheReturnOfTheOldState() {
    StalenessDetector detector = newDetector();
    var _ = detector.bind(state, /* isTakeOver= */ false);
    String generation = RedisServer.call(url, "GET", "larder:v1:generation");

    startGeneration();
    detector.check();
    assertThat(volume.health().staleness()).contains(Staleness.OF_RESTORED_VOLUME);

    RedisServer.call(url, "SET", "larder:v1:generation", generation);
    detector.check();
    assertThat(volume.health().staleness()).isEmpty();
  }

  @Test
  void theGenerationOfAMountThatRecordedNoneStaysMarkedAsAssumed() {
    RecoveryState recorded = RecoveryState.ephemeral();
    var _ = newDetector().bind(recorded, /* isTakeOver= */ false);

    for (int server = 0; server < 2; server++) {
      var _ = newDetector().bind(recorded, /* isTakeOver= */ true);
      var _ = newDetector().bind(state, /* isTakeOver= */ true);
      assertThat(recorded.isGenerationAssumed()).isFalse();
      assertThat(state.isGenerationAssumed()).isTrue();
    }
  }
}
