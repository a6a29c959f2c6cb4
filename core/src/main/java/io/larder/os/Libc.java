package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.StructLayout;
import java.lang.invoke.MethodHandle;
import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Calls into the C library. On both supported processors integers and pointers travel in the same
 * registers, also to variadic functions, so one stub of six 64-bit arguments serves every function
 * and start-up links only that one.
 */
public final class Libc {
  private static final Linker LINKER = Linker.nativeLinker();
  private static final StructLayout STATE_LAYOUT = Linker.Option.captureStateLayout();
  private static final long ERRNO_OFFSET =
      STATE_LAYOUT.byteOffset(MemoryLayout.PathElement.groupElement("errno"));
  private static final ThreadLocal<MemorySegment> STATE =
      ThreadLocal.withInitial(() -> Arena.ofAuto().allocate(STATE_LAYOUT));
  private static final MethodHandle STUB =
      LINKER.downcallHandle(
          FunctionDescriptor.of(
              JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG),
          Linker.Option.captureCallState("errno"));

  private static final Map<String, MemorySegment> FUNCTIONS = new ConcurrentHashMap<>();

  private Libc() {}

  public static MemorySegment function(String name) {
    MemorySegment function = FUNCTIONS.get(name);
    if (function == null) {
      function = LINKER.defaultLookup().findOrThrow(name);
      FUNCTIONS.put(name, function);
    }
    return function;
  }

  /** Calls a function that returns a size or a pointer. Returns that, or the negated errno. */
  public static long call(MemorySegment function, long a, long b, long c, long d, long e, long f) {
    long result = invoke(function, a, b, c, d, e, f);
    return result == -1 ? -errno() : result;
  }

  /** Calls a function that returns an {@code int}. Returns that, or the negated errno. */
  public static int callInt(String name, long... arguments) {
    long[] a = Arrays.copyOf(arguments, 6);
    int result = (int) invoke(function(name), a[0], a[1], a[2], a[3], a[4], a[5]);
    return result == -1 ? -errno() : result;
  }

  /** Returns the result, or throws if it is a negated errno. */
  public static int check(int result, String action) {
    if (result < 0) {
      throw Posix.failure(action, -result);
    }
    return result;
  }

  private static int errno() {
    return STATE.get().get(JAVA_INT, ERRNO_OFFSET);
  }

  private static long invoke(
      MemorySegment function, long a, long b, long c, long d, long e, long f) {
    try {
      return (long) STUB.invokeExact(function, STATE.get(), a, b, c, d, e, f);
    } catch (Throwable impossible) {
      throw new IllegalStateException(impossible);
    }
  }
}
