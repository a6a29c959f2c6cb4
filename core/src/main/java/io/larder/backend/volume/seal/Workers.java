package io.larder.backend.volume.seal;

import io.larder.base.concurrent.Environment;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Threads that work through lists. */
final class Workers implements AutoCloseable {
  private final ExecutorService threads;

  Workers(Environment env, String name, int count) {
    this.threads = env.pool(name, count);
  }

  /**
   * Returns the results in the items' order. After a failure it begins no further item, but waits
   * for those that have begun, as they may be using the caller's buffers.
   */
  <T, R> List<R> map(List<T> items, Function<T, R> work) {
    var failure = new AtomicReference<@Nullable RuntimeException>();
    var results = new ArrayList<CompletableFuture<Optional<R>>>();
    for (T item : items) {
      results.add(
          CompletableFuture.supplyAsync(
              () -> {
                try {
                  return failure.get() == null ? Optional.of(work.apply(item)) : Optional.empty();
                } catch (RuntimeException e) {
                  failure.compareAndSet(null, e);
                  return Optional.empty();
                }
              },
              threads));
    }
    CompletableFuture.allOf(results.toArray(CompletableFuture<?>[]::new)).join();
    RuntimeException first = failure.get();
    if (first != null) {
      throw first;
    }
    return results.stream().map(result -> result.join().orElseThrow()).toList();
  }

  <T> void forEach(List<T> items, Consumer<T> work) {
    var _ =
        map(
            items,
            item -> {
              work.accept(item);
              return item;
            });
  }

  @Override
  public void close() {
    threads.shutdownNow();
  }
}
