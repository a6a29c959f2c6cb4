package io.larder.e2e.support;

import io.larder.testkit.Mount;
import java.util.List;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.stream.IntStream;

/**
 * Threads that read the files of a {@link GroupFixture} in random order until they are closed. If a
 * read has failed, {@link #close} throws.
 */
public final class BackgroundReaders implements AutoCloseable {
  /** The end time, by {@link System#nanoTime}, and the duration of one file's read. */
  public record Read(long endNanos, long nanos) {}

  private final Queue<Read> reads = new ConcurrentLinkedQueue<>();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final List<CompletableFuture<Void>> running;
  private volatile boolean isClosed;

  public BackgroundReaders(GroupFixture fixture, Mount client, int count) {
    running =
        IntStream.range(0, count)
            .mapToObj(
                seed ->
                    CompletableFuture.runAsync(
                        () -> {
                          var random = new Random(seed);
                          while (!isClosed) {
                            long start = System.nanoTime();
                            fixture.read(client, random.nextInt(fixture.files()));
                            reads.add(new Read(System.nanoTime(), System.nanoTime() - start));
                          }
                        },
                        threads))
            .toList();
  }

  public List<Read> reads() {
    return List.copyOf(reads);
  }

  @Override
  public void close() {
    isClosed = true;
    try (threads) {
      running.forEach(CompletableFuture::join);
    }
  }
}
