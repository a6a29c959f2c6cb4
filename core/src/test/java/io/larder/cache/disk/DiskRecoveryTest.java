package io.larder.cache.disk;

import static io.larder.cache.Caches.du;
import static io.larder.cache.Caches.keys;
import static io.larder.cache.Caches.put;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.DiskCache;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.simulation.Simulator;
import io.larder.testkit.Descriptor;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import org.junit.jupiter.api.Test;

/** Tests real disks that stop accepting blocks and then recover, on a simulated clock. */
class DiskRecoveryTest {
  private static final BlockKey SMALL = BlockKey.of("a", 10);
  private static final long FS_IOC_GETFLAGS = 0x80086601L;
  private static final long FS_IOC_SETFLAGS = 0x40086602L;
  private static final int IMMUTABLE = 0x10;

  private interface Scenario {
    void run(Simulator simulator, DiskCache cache) throws IOException;
  }

  private static void simulate(List<Path> disks, String freeSpaceRatio, Scenario scenario) {
    Simulator.run(
        1,
        simulator -> {
          Environment env = simulator.test();
          try (var cache =
              new DiskCache(
                  env,
                  disks.stream().map(disk -> disk.resolve("volume")).toList(),
                  100 << 20,
                  1_000_000,
                  Caches.options("free-space-ratio=" + freeSpaceRatio),
                  env::now,
                  new Metrics())) {
            cache.runMaintenance();
            scenario.run(simulator, cache);
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
        });
  }

  /** Does what {@code chattr} does, because a simulated thread cannot wait for a child process. */
  private static void setImmutable(Path path, boolean immutable) {
    try (Descriptor file = Descriptor.open(path, Descriptor.READ)) {
      byte[] flags = new byte[Long.BYTES];
      Descriptor.callOrThrow("ioctl", file.fd(), FS_IOC_GETFLAGS, flags);
      flags[0] = (byte) (immutable ? flags[0] | IMMUTABLE : flags[0] & ~IMMUTABLE);
      Descriptor.callOrThrow("ioctl", file.fd(), FS_IOC_SETFLAGS, flags);
    }
  }

  @Test
  void aDiskThatOthersFillPausesAndResumes() {
    Path disk = Machine.disk(16);
    simulate(
        List.of(disk),
        "0.1",
        (simulator, cache) -> {
          assertThatThrownBy(() -> Files.write(disk.resolve("filler"), new byte[16 << 20]))
              .hasMessageContaining("No space left");

          assertThat(put(cache, SMALL)).isFalse();
          assertThat(cache.problems())
              .singleElement()
              .asString()
              .contains("is paused: it has no space");

          Files.delete(disk.resolve("filler"));
          simulator.advance(ofSeconds(2));
          assertThat(put(cache, SMALL)).isTrue();
          assertThat(cache.problems()).isEmpty();
        });
  }

  @Test
  void aDirectoryThatCannotBeOpenedAtFirstJoinsLater() throws IOException {
    Path blocked = Files.writeString(Machine.scratch("disk").resolve("file"), "");
    simulate(
        List.of(blocked, Machine.scratch("good")),
        "0",
        (simulator, cache) -> {
          keys("early", 20).forEach(key -> put(cache, key));
          assertThat(keys("early", 20)).allMatch(cache::contains);
          assertThat(cache.problems()).singleElement().asString().contains(blocked.toString());

          Files.delete(blocked);
          simulator.advance(ofSeconds(3));
          assertThat(cache.problems()).isEmpty();
          cache.runMaintenance();
          keys("late", 20).forEach(key -> put(cache, key));
        });
    assertThat(du(blocked)).isGreaterThan(200 << 10);
  }

  @Test
  void aPinThatIsMovedWhileItsDiskTakesNoWritesMovesAfterwards() {
    Path disk = Machine.disk(32);
    simulate(
        List.of(disk),
        "0",
        (simulator, cache) -> {
          put(
              cache,
              SMALL,
              new Retention.Pinned(Pin.named("a", simulator.test().now().plusSeconds(600))));
          setImmutable(disk.resolve("volume/pins"), true);
          cache.movePin(Pin.named("a", Instant.EPOCH));
          simulator.advance(ofSeconds(2));
          assertThat(cache.hasPins()).isTrue();

          setImmutable(disk.resolve("volume/pins"), false);
          simulator.advance(ofSeconds(2));

          assertThat(cache.hasPins()).isFalse();
        });
  }
}
