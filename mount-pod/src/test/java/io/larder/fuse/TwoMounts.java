package io.larder.fuse;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.MemoryVolume;
import io.larder.simulation.Seeds;
import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Supplier;

/** Two mounts of one volume in a simulation, and programs that run beside the test. */
public record TwoMounts(
    Simulator simulator, MemoryVolume volume, SimulatedMount a, SimulatedMount b) {
  /** The flags are those of the mount {@code a}. */
  public static void simulate(int seeds, Consumer<TwoMounts> test, String... flags) {
    Seeds.first(seeds)
        .forEach(
            seed ->
                Simulator.run(
                    seed,
                    simulator -> {
                      var volume =
                          new MemoryVolume(simulator.test()::now, SimulatedMount.BLOCK_BYTES);
                      try (var a = new SimulatedMount(simulator, volume, null, flags);
                          var b = new SimulatedMount(simulator, volume, null)) {
                        test.accept(new TwoMounts(simulator, volume, a, b));
                      }
                    }));
  }

  public <T> CompletableFuture<T> start(Supplier<T> program) {
    return CompletableFuture.supplyAsync(program, task -> simulator.test().start("program", task));
  }

  CompletableFuture<Void> run(Runnable program) {
    return CompletableFuture.runAsync(program, task -> simulator.test().start("program", task));
  }

  public void advance(int millis) {
    simulator.advance(Duration.ofMillis(millis));
  }

  byte[] randomBytes(int length) {
    byte[] bytes = new byte[length];
    simulator.random().nextBytes(bytes);
    return bytes;
  }

  public static String read(FakeKernel kernel, long inode) {
    FakeFile file = kernel.open(inode, FakeFile.O_RDONLY);
    String content = new String(file.readAll(), UTF_8);
    file.close();
    return content;
  }

  /** The error that a call has ended with by now. */
  public static int errnoOf(CompletableFuture<?> call) {
    assertThat(call).isCompletedExceptionally();
    return ((FuseError) call.exceptionNow()).errno;
  }
}
