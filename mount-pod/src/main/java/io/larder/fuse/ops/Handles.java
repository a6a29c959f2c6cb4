package io.larder.fuse.ops;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The objects behind the kernel's file handles. A handle is the number of the request that opened
 * it, which the kernel never uses again. So an open that the next server repeats gets the same
 * handle, and a handle from before a take-over is never mistaken for another.
 */
public final class Handles<T> {
  private final Map<Long, T> open = new ConcurrentHashMap<>();
  private final Consumer<T> closer;

  public Handles(Consumer<T> closer) {
    this.closer = closer;
  }

  @Nullable T find(long handle) {
    return open.get(handle);
  }

  Stream<T> all() {
    return open.values().stream();
  }

  public void put(long handle, T object) {
    open.put(handle, object);
  }

  public T get(long handle, Supplier<T> opener) {
    T known = open.get(handle);
    if (known != null) {
      return known;
    }
    T opened = opener.get();
    T first = open.putIfAbsent(handle, opened);
    if (first == null) {
      return opened;
    }
    closer.accept(opened);
    return first;
  }

  public void release(long handle) {
    T object = open.remove(handle);
    if (object != null) {
      closer.accept(object);
    }
  }
}
