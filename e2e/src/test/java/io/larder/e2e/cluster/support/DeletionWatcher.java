package io.larder.e2e.cluster.support;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;

/**
 * A program for a pod, which ends once a file has been deleted and nothing holds it any more. The
 * kernel's hold on a backing file shows in no process's descriptors, but it delays inotify's {@code
 * IN_DELETE_SELF} like any other.
 */
public final class DeletionWatcher {
  private static final int IN_DELETE_SELF = 0x400;
  private static final long EVENT_BYTES = 16;
  private static final long MASK_OFFSET = 4;

  private DeletionWatcher() {}

  private static MethodHandle function(
      String name, MemoryLayout result, MemoryLayout... parameters) {
    Linker linker = Linker.nativeLinker();
    return linker.downcallHandle(
        linker.defaultLookup().findOrThrow(name), FunctionDescriptor.of(result, parameters));
  }

  /** Takes the file's path. */
  public static void main(String[] arguments) throws Throwable {
    try (Arena arena = Arena.ofConfined()) {
      int inotify = (int) function("inotify_init", JAVA_INT).invokeExact();
      int watch =
          (int)
              function("inotify_add_watch", JAVA_INT, JAVA_INT, ADDRESS, JAVA_INT)
                  .invokeExact(inotify, arena.allocateFrom(arguments[0]), IN_DELETE_SELF);
      if (watch < 0) {
        throw new IOException("cannot watch " + arguments[0]);
      }
      System.out.println("watching");
      MemorySegment event = arena.allocate(EVENT_BYTES, JAVA_INT.byteAlignment());
      long count =
          (long)
              function("read", JAVA_LONG, JAVA_INT, ADDRESS, JAVA_LONG)
                  .invokeExact(inotify, event, EVENT_BYTES);
      if (count != EVENT_BYTES || event.get(JAVA_INT, MASK_OFFSET) != IN_DELETE_SELF) {
        throw new IOException("the watch ended without a deletion");
      }
      System.out.println("freed");
    }
  }
}
