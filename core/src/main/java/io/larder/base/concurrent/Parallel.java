package io.larder.base.concurrent;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Works through a list with several threads. */
public final class Parallel {
  private Parallel() {}

  /**
   * Runs the action on each item, on the caller's thread and on others. After a failure no further
   * action begins, and the first failure is thrown once all the running actions have ended.
   */
  public static <T> void forEach(
      Environment env, String name, int threads, List<T> items, Consumer<T> action) {
    var next = new AtomicInteger();
    var failure = new AtomicReference<@Nullable Throwable>();
    Runnable worker =
        () -> {
          try {
            for (int at = next.getAndIncrement();
                at < items.size() && failure.get() == null;
                at = next.getAndIncrement()) {
              action.accept(items.get(at));
            }
          } catch (RuntimeException | Error e) {
            failure.compareAndSet(null, e);
          }
        };
    var others = new ArrayList<CompletableFuture<Void>>();
    try {
      for (int count = 1; count < Math.min(threads, items.size()); count++) {
        others.add(CompletableFuture.runAsync(worker, task -> env.start(name, task)));
      }
      worker.run();
    } finally {
      others.forEach(Threads::join);
    }
    switch (failure.get()) {
      case RuntimeException e -> throw e;
      case Error e -> throw e;
      case null, default -> {}
    }
  }
}
