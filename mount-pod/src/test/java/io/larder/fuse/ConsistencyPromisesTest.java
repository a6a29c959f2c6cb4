package io.larder.fuse;

import static io.larder.fuse.FakeFile.O_APPEND;
import static io.larder.fuse.FakeFile.O_RDONLY;
import static io.larder.fuse.FakeFile.O_TRUNC;
import static io.larder.fuse.FakeFile.O_WRONLY;
import static io.larder.fuse.FakeKernel.ROOT;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.MemoryVolume;
import io.larder.simulation.Simulator;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RenameMode;
import java.time.Duration;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** The times that docs/guarantees.md promises, at their values, on the simulated clock. */
@ExtendWith(QuietLog.class)
class ConsistencyPromisesTest {
  private static final Duration CHANGES_SHOW_WITHIN = Duration.ofSeconds(2);
  private static final List<String> NAMES =
      List.of("grown", "rewritten", "moved", "there", "gone", "replaced", "kept");

  private record Mounts(
      Simulator simulator, MemoryVolume volume, FakeKernel writer, SimulatedMount reader) {
    /** So that changes meet every phase of the reader's timers. */
    void pause() {
      simulator.advance(Duration.ofMillis(simulator.random().nextInt(12_000, 13_000)));
    }
  }

  private static void simulate(String readerFlag, Consumer<Mounts> test) {
    TwoMounts.simulate(
        10,
        mounts ->
            test.accept(
                new Mounts(mounts.simulator(), mounts.volume(), mounts.b().kernel, mounts.a())),
        "read-only",
        readerFlag);
  }

  /** Lists nothing, as a listing would bring the kernel up to date. */
  private static List<String> look(FakeKernel kernel, List<String> names) {
    return names.stream()
        .map(
            name ->
                kernel
                    .resolve(ROOT, name)
                    .map(inode -> new String(kernel.open(inode, O_RDONLY).readAll(), UTF_8))
                    .orElse("-"))
        .toList();
  }

  /** Returns once the reader's kernel has everything cached. */
  private static void prepare(Mounts mounts) {
    NAMES.stream()
        .filter(name -> !name.equals("there"))
        .forEach(name -> mounts.writer().put(ROOT, name, "old"));
    mounts.pause();
    assertThat(look(mounts.reader().kernel, NAMES))
        .containsExactly("old", "old", "old", "-", "old", "old", "old");
    mounts.pause();
  }

  private static void change(FakeKernel writer) {
    FakeFile grown = writer.create(ROOT, "grown", O_WRONLY | O_APPEND);
    grown.write(0, "er".getBytes(UTF_8));
    grown.close();
    writer.put(ROOT, "rewritten", "new");
    writer.rename(ROOT, "moved", ROOT, "there", RenameMode.REPLACE);
    writer.remove(ROOT, "gone", false);
    writer.put(ROOT, "next", "new");
    writer.rename(ROOT, "next", ROOT, "replaced", RenameMode.REPLACE);
  }

  private static void assertChanged(FakeKernel reader) {
    assertThat(look(reader, NAMES)).containsExactly("older", "new", "-", "old", "-", "new", "old");
  }

  @Test
  void aWatchedMountShowsAChangeWithinTwoSecondsInOpenFilesToo() {
    simulate(
        "watch",
        mounts -> {
          prepare(mounts);
          FakeKernel reader = mounts.reader().kernel;
          FakeFile open = reader.open(reader.resolve(ROOT, "rewritten").orElseThrow(), O_RDONLY);
          change(mounts.writer());
          mounts.simulator().advance(CHANGES_SHOW_WITHIN);
          assertThat(open.readAll()).asString(UTF_8).isEqualTo("new");
          assertChanged(reader);
        });
  }

  @Test
  void aWatchedMountShowsAChangeWithinTwoSecondsIfItsServerIsReplaced() {
    simulate(
        "watch",
        mounts -> {
          prepare(mounts);
          mounts.reader().crashOnceAfter(mounts.simulator().random().nextInt(12));
          change(mounts.writer());
          mounts.simulator().advance(CHANGES_SHOW_WITHIN);
          assertChanged(mounts.reader().kernel);
          assertThat(mounts.reader().crashes).isOne();
        });
  }

  /** A name may have to wait for a look-up that waits for Redis, so all attributes go first. */
  @Test
  void aWatchedMountThatLosesRedisInvalidatesAttributesAndThenNamesWithinTwoSeconds() {
    simulate(
        "watch",
        mounts -> {
          prepare(mounts);
          FakeKernelCache cache = mounts.reader().kernel.cache;
          cache.notifications.clear();
          mounts.reader().faults.isCut = true;
          change(mounts.writer());
          mounts.simulator().advance(CHANGES_SHOW_WITHIN);

          assertThat(NAMES).allMatch(name -> cache.cachedName(ROOT, Name.of(name)) == 0);
          assertThat(cache.notifications.subList(0, 6))
              .doesNotHaveDuplicates()
              .allMatch(sent -> sent.startsWith("attributes"));
          mounts.reader().faults.isCut = false;
          assertChanged(mounts.reader().kernel);
        });
  }

  @Test
  void aReadThatWaitedForRedisGetsTheNewLength() {
    simulate(
        "watch",
        mounts -> {
          prepare(mounts);
          FakeKernel reader = mounts.reader().kernel;
          FakeFile open = reader.open(reader.resolve(ROOT, "grown").orElseThrow(), O_RDONLY);
          mounts.reader().faults.isCut = true;
          change(mounts.writer());
          mounts.simulator().advance(CHANGES_SHOW_WITHIN);
          var _ =
              mounts
                  .simulator()
                  .test()
                  .after(Duration.ofSeconds(1), () -> mounts.reader().faults.isCut = false);
          assertThat(open.readAll()).asString(UTF_8).isEqualTo("older");
        });
  }

  @Test
  void aLaterEpochOfAWatchedMountAsksNothingOfTheServer() {
    simulate(
        "watch",
        mounts -> {
          List<String> names = IntStream.range(0, 20).mapToObj(Integer::toString).toList();
          names.forEach(name -> mounts.writer().put(ROOT, name, name));
          mounts.pause();
          FakeKernel reader = mounts.reader().kernel;
          assertThat(look(reader, names)).isEqualTo(names);
          long requests = reader.connection.requests();
          mounts.writer().put(ROOT, "unrelated", "new");
          mounts.pause();

          assertThat(look(reader, names)).isEqualTo(names);
          assertThat(reader.connection.requests()).isEqualTo(requests);
        });
  }

  @Test
  void anUnwatchedMountShowsAChangeOfNamesWithinOneSecond() {
    simulate(
        "watch=false",
        mounts -> {
          prepare(mounts);
          look(mounts.reader().kernel, NAMES);
          change(mounts.writer());
          mounts.simulator().advance(Duration.ofSeconds(1));
          assertChanged(mounts.reader().kernel);
        });
  }

  /** The timer that looks for such writes has a period of 200 ms, and storing takes a few. */
  @Test
  void writesAreStoredOneSecondAfterTheLastOrFiveAfterTheFirst() {
    simulate(
        "watch=false",
        mounts -> {
          mounts.pause();
          FakeFile log = mounts.writer().create(ROOT, "log", O_WRONLY | O_TRUNC);
          log.write(0, new byte[1]);
          mounts.simulator().advance(Duration.ofMillis(1210));
          assertThat(mounts.volume().contentOf(log.inode)).hasSize(1);

          for (int written = 1; written <= 10; written++) {
            log.write(written, new byte[1]);
            mounts.simulator().advance(Duration.ofMillis(521));
          }
          assertThat(mounts.volume().contentOf(log.inode)).hasSize(11);
        });
  }
}
