package io.larder.backend.bucket;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Cancellation;
import io.larder.base.concurrent.Environment;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;

/**
 * Locks on keys, which order a mount's changes. A key that ends in a slash covers all the keys
 * beneath it. Locks are granted in the order in which they were asked for, and a change asks for
 * all its keys at once, so none starves or deadlocks.
 *
 * <p>A thread that holds locks passes every later call, whose keys must be among those it holds.
 */
public final class KeyLocks {
  private record Request(Thread thread, List<String> keys) {
    boolean overlaps(Request other) {
      return keys.stream()
          .anyMatch(
              key -> other.keys.stream().anyMatch(its -> covers(key, its) || covers(its, key)));
    }
  }

  private final Environment env;

  /** The requests that hold their locks or wait for them, oldest first. */
  private final List<Request> requests = new ArrayList<>();

  private volatile boolean isIdle = true;

  KeyLocks(Environment env) {
    this.env = env;
  }

  private static boolean covers(String locked, String key) {
    return locked.endsWith("/") ? key.startsWith(locked) : key.equals(locked);
  }

  /**
   * Runs the action while holding the keys. They are computed again once they are locked, because a
   * directory above them may have been renamed in the meantime.
   */
  public <T> T call(Supplier<List<String>> keys, Supplier<T> action) {
    if (isHeldByThisThread()) {
      return action.get();
    }
    while (true) {
      var request = new Request(Thread.currentThread(), keys.get());
      try {
        acquire(request);
        if (keys.get().equals(request.keys())) {
          return action.get();
        }
      } finally {
        release(request);
      }
    }
  }

  public void run(Supplier<List<String>> keys, Runnable action) {
    var _ =
        call(
            keys,
            () -> {
              action.run();
              return true;
            });
  }

  /**
   * Waits while a directory that holds this key, or has it, is being renamed. Returns whether it
   * had to wait.
   */
  synchronized boolean awaitDirectory(String key) {
    boolean hasWaited = false;
    while (!isHeldByThisThread()
        && requests.stream()
            .anyMatch(
                request ->
                    request.keys().stream()
                        .anyMatch(its -> its.endsWith("/") && covers(its, key)))) {
      pause();
      hasWaited = true;
    }
    return hasWaited;
  }

  /** Returns true if no lock is held, so that there is nothing to wait for. */
  boolean isIdle() {
    return isIdle;
  }

  private synchronized boolean isHeldByThisThread() {
    return requests.stream().anyMatch(request -> request.thread().equals(Thread.currentThread()));
  }

  private synchronized void acquire(Request request) {
    requests.add(request);
    isIdle = false;
    while (requests.stream()
        .takeWhile(other -> !other.equals(request))
        .anyMatch(request::overlaps)) {
      pause();
    }
  }

  private void pause() {
    Cancellation.check();
    try {
      env.waitOn(this, Cancellation.CHECK_EVERY);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  private synchronized void release(Request request) {
    requests.remove(request);
    isIdle = requests.isEmpty();
    notifyAll();
  }
}
