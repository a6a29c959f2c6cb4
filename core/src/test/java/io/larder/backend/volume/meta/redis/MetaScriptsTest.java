package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.meta.redis.RedisMetadata.ROOT;
import static io.larder.backend.volume.meta.redis.RedisMetadata.TRASH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.VolumeSettings;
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

  /** Leaves the keys as they would be if another server had written them. */
  private void failOver() {
    volume.redis.call(Command.HSET, Incarnations.CURRENT_KEY, "history", "another server's");
  }

  @Test
  void aFormatMayBeRepeatedButNeverReplacesAVolume() {
    var superblock = new Superblock(volume.redis);
    assertThat(volume.keys())
        .containsKeys("setting", "i1", "i" + TRASH)
        .containsEntry("dirUsedSpace", "[1=0]");
    volume.file(ROOT, "file");

    volume.assertWritesNothing(() -> superblock.create(superblock.read(), Instant.EPOCH));
    volume.assertRefused(
        Reason.WRONG_VOLUME,
        () ->
            superblock.create(
                VolumeSettings.create(ScriptVolume.choices("/nowhere", 1)), Instant.EPOCH));
  }

  @Test
  void aDatabaseWithOtherKeysIsNotFormatted() {
    VolumeSettings settings = new Superblock(volume.redis).read();
    try (RedisClient redis = ScriptVolume.connect(RedisServer.shared().newDatabase())) {
      redis.call(Command.SET, "other", "value");

      assertThatThrownBy(() -> new Superblock(redis).create(settings, Instant.EPOCH))
          .hasMessageContaining("is not empty");
      assertThat(ScriptVolume.keys(redis)).containsOnlyKeys("other");
    }
  }

  @Test
  void chunksComeWithTheirAttributesAndTheEpoch() {
    long empty = volume.file(ROOT, "empty");
    long file = volume.file(ROOT, "file");
    SliceRef slice = volume.write(file, Slice.CHUNK_BYTES + 3L, 10);
    Incarnations.Stamp stamp = volume.epochs.known().stamp();

    assertThat(volume.metadata.chunks(List.of(empty, 999L, file), 1))
        .containsExactly(
            new RedisMetadata.Chunk(volume.metadata.attributes(empty), List.of(), stamp),
            new RedisMetadata.Chunk(
                volume.metadata.attributes(file),
                List.of(new Slice(3, slice.id(), 10, 0, 10)),
                stamp));
  }

  @Test
  void reservedNumbersFollowEachOtherWhoeverAsks() {
    long first = volume.epochs.reserve(Incarnations.Counter.SLICE, 100);

    assertThat(volume.newEpochs().reserve(Incarnations.Counter.SLICE, 1)).isEqualTo(first + 100);
    assertThat(volume.keys()).containsEntry("nextchunk", Long.toString(first + 100));
    assertThat(volume.epochs.reserve(Incarnations.Counter.SESSION, 1)).isEqualTo(1);
  }

  @Test
  void anotherServerRenamesOnlyTheSlicesAboveTheMark() {
    long marked = volume.epochs.reserve(Incarnations.Counter.SLICE, 1);
    Incarnations.Names before = volume.epochs.check();
    long unmarked = volume.epochs.reserve(Incarnations.Counter.SLICE, 1);
    failOver();

    Incarnations.Names after = volume.epochs.check();

    assertThat(after.of(marked)).isEqualTo(before.of(marked));
    assertThat(after.of(unmarked)).isNotEqualTo(before.of(unmarked));
    assertThat(after.stamp().generation()).isEqualTo(before.stamp().generation());
    assertThat(volume.newEpochs().check()).isEqualTo(after);
  }

  @ParameterizedTest
  @EnumSource(names = {"INODE", "SESSION"})
  void numbersThatRedisHasForgottenAreNotHandedOutAgain(Incarnations.Counter counter) {
    long forgotten = volume.epochs.reserve(counter, 1000) + 999;
    volume.redis.call(Command.DEL, counter.key());
    failOver();

    assertThat(volume.epochs.reserve(counter, 1)).isGreaterThan(forgotten);
  }

  @Test
  void aLoadedDumpRenamesAllSlices() {
    long slice = volume.epochs.reserve(Incarnations.Counter.SLICE, 1);
    Incarnations.Names before = volume.epochs.check();
    volume.redis.call(Command.DEL, Incarnations.GENERATION_KEY);

    assertThat(volume.epochs.check().of(slice)).isNotEqualTo(before.of(slice));
  }

  @Test
  void noEpochIsWrittenWithoutAVolume() {
    volume.redis.call(Command.DEL, Superblock.SETTINGS_KEY, Incarnations.GENERATION_KEY);
    volume.assertRefused(
        Reason.NOT_FORMATTED, () -> volume.epochs.reserve(Incarnations.Counter.INODE, 1));
  }
}
