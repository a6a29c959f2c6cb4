package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.format.VolumeTree.TRASH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.Reason;
import io.larder.redis.RedisClient;
import io.larder.testkit.RedisServer;
import java.time.Instant;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import redis.clients.jedis.Protocol.Command;

/** The scripts that format a volume, read its chunks, and hand out its numbers. */
class MetaScriptsTest {
  @AutoClose private final ScriptVolume volume = new ScriptVolume(1);

  /** Simulates a failover, by storing another server's replication id. */
  private void failOver() {
    volume.redis.call(Command.HSET, RedisKeys.CURRENT_INCARNATION, "history", "another server's");
  }

  @Test
  void aFormatMayBeRepeatedButNeverReplacesAVolume() {
    var store = new RedisSettingsStore(volume.redis);
    assertThat(volume.keys())
        .containsKeys("setting", "i1", "i" + TRASH)
        .containsEntry("dirUsedSpace", "[1=0]");
    volume.file(ROOT, "file");

    volume.assertWritesNothing(() -> store.create(store.read(), Instant.EPOCH));
    volume.assertRefused(
        Reason.WRONG_VOLUME,
        () ->
            store.create(
                VolumeSettings.create(ScriptVolume.choices("/nowhere", 1)), Instant.EPOCH));
  }

  @Test
  void aDatabaseWithOtherKeysIsNotFormatted() {
    VolumeSettings settings = new RedisSettingsStore(volume.redis).read();
    try (RedisClient redis = ScriptVolume.connect(RedisServer.shared().newDatabase())) {
      redis.call(Command.SET, "other", "value");

      assertThatThrownBy(() -> new RedisSettingsStore(redis).create(settings, Instant.EPOCH))
          .hasMessageContaining("is not empty");
      assertThat(ScriptVolume.keys(redis)).containsOnlyKeys("other");
    }
  }

  @Test
  void chunksComeWithTheirAttributesAndTheIncarnation() {
    long empty = volume.file(ROOT, "empty");
    long file = volume.file(ROOT, "file");
    SliceRef slice = volume.write(file, Slice.CHUNK_BYTES + 3L, 10);
    Incarnations.Id stamp = volume.incarnations.known().id();

    assertThat(volume.metadata.chunks(List.of(empty, 999L, file), 1))
        .containsExactly(
            new MetaReader.Chunk(volume.metadata.attributes(empty), List.of(), stamp),
            new MetaReader.Chunk(
                volume.metadata.attributes(file),
                List.of(new Slice(3, slice.id(), 10, 0, 10)),
                stamp));
  }

  @Test
  void reservedNumbersFollowEachOtherWhoeverAsks() {
    long first = volume.incarnations.reserve(VolumeCounter.SLICE, 100);

    assertThat(volume.newIncarnations().reserve(VolumeCounter.SLICE, 1)).isEqualTo(first + 100);
    assertThat(volume.keys()).containsEntry("nextchunk", Long.toString(first + 100));
    assertThat(volume.incarnations.reserve(VolumeCounter.SESSION, 1)).isEqualTo(1);
  }

  @Test
  void anotherServerRenamesOnlyTheSlicesAboveTheMark() {
    long marked = volume.incarnations.reserve(VolumeCounter.SLICE, 1);
    Incarnations.SliceNames before = volume.incarnations.check();
    long unmarked = volume.incarnations.reserve(VolumeCounter.SLICE, 1);
    failOver();

    Incarnations.SliceNames after = volume.incarnations.check();

    assertThat(after.of(marked)).isEqualTo(before.of(marked));
    assertThat(after.of(unmarked)).isNotEqualTo(before.of(unmarked));
    assertThat(after.id().generation()).isEqualTo(before.id().generation());
    assertThat(volume.newIncarnations().check()).isEqualTo(after);
  }

  @ParameterizedTest
  @EnumSource(names = {"INODE", "SESSION"})
  void numbersThatRedisHasForgottenAreNotHandedOutAgain(VolumeCounter counter) {
    long forgotten = volume.incarnations.reserve(counter, 1000) + 999;
    volume.redis.call(Command.DEL, RedisKeys.of(counter));
    failOver();

    assertThat(volume.incarnations.reserve(counter, 1)).isGreaterThan(forgotten);
  }

  @Test
  void aLoadedDumpRenamesAllSlices() {
    long slice = volume.incarnations.reserve(VolumeCounter.SLICE, 1);
    Incarnations.SliceNames before = volume.incarnations.check();
    volume.redis.call(Command.DEL, RedisKeys.GENERATION);

    assertThat(volume.incarnations.check().of(slice)).isNotEqualTo(before.of(slice));
  }

  @Test
  void noIncarnationIsWrittenWithoutAVolume() {
    volume.redis.call(Command.DEL, RedisKeys.SETTINGS, RedisKeys.GENERATION);
    volume.assertRefused(
        Reason.NOT_FORMATTED, () -> volume.incarnations.reserve(VolumeCounter.INODE, 1));
  }
}
