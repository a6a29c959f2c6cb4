package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.Slice.CHUNK_BYTES;
import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.format.VolumeTree.TRASH;
import static io.larder.backend.volume.meta.redis.ScriptVolume.SESSION;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;

import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.simulation.Seeds;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.RenameMode;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Applies random changes, many of them invalid. A refused change must write nothing, and all counts
 * must keep matching the keys.
 */
class RandomScriptsTest {
  private static final int STEPS = 250;
  private static final int STEPS_PER_RECOUNT = 25;

  private final List<Long> directories = new ArrayList<>(List.of(ROOT));
  private final List<Long> files = new ArrayList<>();
  private Random random;
  private ScriptVolume volume;

  static LongStream seeds() {
    return Seeds.first(2);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void countsAgreeWithTheKeys(long seed) {
    random = new Random(seed);
    try (var opened = new ScriptVolume((int) (seed % 2))) {
      volume = opened;
      int refusals = 0;
      for (int step = 1; step <= STEPS; step++) {
        Map<String, String> before = volume.keys();
        try {
          change();
        } catch (LarderException e) {
          refusals++;
          assertThat(e.reason())
              .as("-Dlarder.seed=%d, step %d: %s", seed, step, e)
              .isNotIn(Reason.METADATA_UNAVAILABLE, Reason.CORRUPT);
          assertThat(volume.keys())
              .as("-Dlarder.seed=%d, step %d: %s", seed, step, e)
              .isEqualTo(before);
        }
        if (step % STEPS_PER_RECOUNT == 0) {
          assertThatCode(volume::assertConsistent)
              .as("-Dlarder.seed=%d, step %d", seed, step)
              .doesNotThrowAnyException();
        }
      }
      assertThat(refusals).isBetween(1, STEPS - 1);
    }
  }

  private void change() {
    switch (random.nextInt(15)) {
      case 0 -> directories.add(volume.directory(pick(directories), name()));
      case 1, 2 -> files.add(volume.file(pick(directories), name()));
      case 3 -> volume.link(pick(files), pick(directories), name());
      case 4 -> volume.unlink(pick(directories), name());
      case 5 -> volume.rmdir(pick(directories), name());
      case 6, 7, 8 ->
          volume.rename(
              pick(directories),
              name(),
              pick(directories),
              name(),
              List.of(RenameMode.values()).get(random.nextInt(3)));
      case 9 -> volume.write(pick(files), offset(), 1 + random.nextInt(5000));
      case 10 -> volume.truncate(pick(files), offset());
      case 11 -> volume.data.copy(null, pick(files), offset(), pick(files), offset(), offset());
      case 12 ->
          volume.data.allocate(
              null,
              pick(files),
              new Allocation(offset(), 1 + offset(), random.nextBoolean(), true));
      case 13 -> setQuota(pick(directories));
      default -> {
        volume.client.sessions().end(SESSION);
        volume.hash(RedisKeys.DELAYED_SLICES).keySet().forEach(volume.data::freeDelayed);
        files.removeIf(file -> volume.metadata.find(file).isEmpty());
        directories.removeIf(
            directory ->
                volume
                    .metadata
                    .find(directory)
                    .filter(node -> node.attributes().parent() < TRASH)
                    .isEmpty());
      }
    }
  }

  private void setQuota(long directory) {
    SpaceUsage used = volume.metadata.measure(directory);
    volume.tree.setQuota(
        directory,
        new Quota(0, used.inodes() + 1 + random.nextInt(10), used.spaceBytes(), used.inodes()));
  }

  private long pick(List<Long> inodes) {
    return inodes.isEmpty() ? ROOT : inodes.get(random.nextInt(inodes.size()));
  }

  private String name() {
    return Character.toString('a' + random.nextInt(3));
  }

  private long offset() {
    return (random.nextInt(4) == 0 ? CHUNK_BYTES : 0L) + random.nextInt(3) * 3000L;
  }
}
