package io.larder.bench;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.invoke.MethodHandle;
import java.nio.file.Path;

/** Drops one file from the kernel's page cache, and leaves the rest of the machine's alone. */
final class PageCache {
  private static final int DONT_NEED = 4;
  private static final MethodHandle OPEN =
      function("open", FunctionDescriptor.of(JAVA_INT, ADDRESS, JAVA_INT));
  private static final MethodHandle ADVISE =
      function(
          "posix_fadvise",
          FunctionDescriptor.of(JAVA_INT, JAVA_INT, JAVA_LONG, JAVA_LONG, JAVA_INT));
  private static final MethodHandle CLOSE =
      function("close", FunctionDescriptor.of(JAVA_INT, JAVA_INT));

  private PageCache() {}

  private static MethodHandle function(String name, FunctionDescriptor signature) {
    return Linker.nativeLinker()
        .downcallHandle(Linker.nativeLinker().defaultLookup().findOrThrow(name), signature);
  }

  static void drop(Path file) {
    try (var arena = Arena.ofConfined()) {
      int fd = (int) OPEN.invokeExact(arena.allocateFrom(file.toString()), 0);
      int failed = (int) ADVISE.invokeExact(fd, 0L, 0L, DONT_NEED) | (int) CLOSE.invokeExact(fd);
      if (failed != 0) {
        throw new IOException("a call failed");
      }
    } catch (Throwable e) {
      throw new IllegalStateException("cannot drop the pages of " + file, e);
    }
  }
}
