package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.bucket.SimulatedBucketRuntime;
import io.larder.backend.memory.MemoryBucket;
import io.larder.os.Errno;
import io.larder.simulation.Seeds;
import io.larder.simulation.Simulator;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.IntConsumer;
import java.util.random.RandomGenerator;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Two mounts of a bucket write the same key, while their servers crash and responses are lost. */
@ExtendWith(QuietLog.class)
class BucketTwoWritersTest {
  private static final int ROUNDS = 5;
  private static final int PART_BYTES = SimulatedBucketRuntime.PART_BYTES;

  /** One key, and all the whole contents that its object may ever have. */
  private record Round(
      Simulator simulator,
      MemoryBucket objects,
      List<FakeKernel> kernels,
      String key,
      List<byte[]> wholes) {
    /** Returns what a file that has these bytes will have after a program has appended to it. */
    byte[] extend(byte[] start, int minBytes) {
      RandomGenerator random = simulator.random();
      byte[] whole =
          new byte
              [start.length + minBytes + random.nextInt(random.nextBoolean() ? 2 : 5 * PART_BYTES)];
      random.nextBytes(whole);
      System.arraycopy(start, 0, whole, 0, start.length);
      wholes.add(whole);
      return whole;
    }

    /** Runs a call on both mounts at once, and returns their errnos. */
    int[] onBoth(IntConsumer call) {
      int[] errnos = new int[2];
      IntStream.range(0, 2)
          .mapToObj(at -> simulator.spawn(() -> errnos[at] = FuseError.of(() -> call.accept(at))))
          .toList()
          .forEach(CompletableFuture::join);
      return errnos;
    }

    FakeFile open(int mount) {
      FakeKernel kernel = kernels.get(mount);
      return kernel.open(
          kernel.lookup(FakeKernel.ROOT, key).orElseThrow().inode(), FakeFile.O_WRONLY);
    }
  }

  static LongStream seeds() {
    return Seeds.first(3);
  }

  private static void play(long seed, Consumer<Round> game) {
    Simulator.run(
        seed,
        simulator -> {
          var bucket = new FaultyBucket(simulator);
          var wholes = new ArrayList<byte[]>();
          bucket.checkEachChange(
              key ->
                  assertThat(
                          wholes.stream()
                              .anyMatch(whole -> Arrays.equals(whole, bucket.objects.bytesOf(key))))
                      .as("whether %s is one program's whole file", key)
                      .isTrue());
          try (var first = new SimulatedMount(simulator, bucket, null, "list-cache=0s");
              var second = new SimulatedMount(simulator, bucket, null, "list-cache=0s")) {
            for (SimulatedMount mount : List.of(first, second)) {
              mount.crashAfter(() -> simulator.random().nextInt(250));
              mount.faults.transientShare = 0.1;
            }
            for (int round = 0; round < ROUNDS; round++) {
              wholes.clear();
              game.accept(
                  new Round(
                      simulator,
                      bucket.objects,
                      List.of(first.kernel, second.kernel),
                      "key-" + round,
                      wholes));
            }
          }
        });
  }

  private static void write(FakeFile file, byte[] whole, int from) {
    for (int at = from; at < whole.length; at += PART_BYTES) {
      file.write(at, Arrays.copyOfRange(whole, at, Math.min(whole.length, at + PART_BYTES)));
    }
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void onlyOneExclusiveCreatorSucceeds(long seed) {
    play(
        seed,
        round -> {
          List<byte[]> wholes = List.of(round.extend(new byte[0], 0), round.extend(new byte[0], 0));
          int[] errnos =
              round.onBoth(
                  at -> {
                    FakeFile file =
                        round
                            .kernels()
                            .get(at)
                            .create(
                                FakeKernel.ROOT, round.key(), FakeFile.O_WRONLY | FakeFile.O_EXCL);
                    write(file, wholes.get(at), 0);
                    try {
                      file.flush();
                    } finally {
                      file.release();
                    }
                  });
          // A successor reports its predecessor's failure as EIO.
          assertThat(IntStream.of(errnos).sorted().boxed().toList())
              .isIn(List.of(0, Errno.EEXIST), List.of(0, Errno.EIO));
          assertThat(round.objects().bytesOf(round.key()))
              .isEqualTo(wholes.get(errnos[0] == 0 ? 0 : 1));
        });
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void theLastToCloseWins(long seed) {
    play(
        seed,
        round -> {
          round.objects().put(round.key(), MemorySegment.ofArray(round.extend(new byte[0], 1)));
          List<byte[]> wholes = List.of(round.extend(new byte[0], 1), round.extend(new byte[0], 1));
          List<FakeFile> files = List.of(round.open(0), round.open(1));
          int[] errnos =
              round.onBoth(
                  at -> {
                    round.kernels().get(at).truncate(files.get(at).inode, 0);
                    write(files.get(at), wholes.get(at), 0);
                  });
          assertThat(errnos).containsOnly(0);
          for (int at = 0; at < 2; at++) {
            files.get(at).close();
            assertThat(round.objects().bytesOf(round.key())).isEqualTo(wholes.get(at));
          }
        });
  }

  /** The second needs bytes of the version that the first has replaced, and may not have them. */
  @ParameterizedTest
  @MethodSource("seeds")
  void aSecondAppenderWinsOrFailsAndNeverMixes(long seed) {
    play(
        seed,
        round -> {
          byte[] old = round.extend(new byte[0], 1);
          round.objects().put(round.key(), MemorySegment.ofArray(old));
          List<byte[]> wholes = List.of(round.extend(old, 1), round.extend(old, 1));
          List<FakeFile> files = List.of(round.open(0), round.open(1));
          assertThat(round.onBoth(at -> write(files.get(at), wholes.get(at), old.length)))
              .containsOnly(0);
          files.getFirst().close();
          int errno = FuseError.of(files.getLast()::flush);
          files.getLast().release();
          assertThat(errno).isIn(0, Errno.EIO, Errno.ESTALE);
          assertThat(round.objects().bytesOf(round.key()))
              .isEqualTo(wholes.get(errno == 0 ? 1 : 0));
        });
  }
}
