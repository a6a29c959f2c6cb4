package io.larder.testkit;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.StructLayout;
import java.lang.invoke.MethodHandle;
import java.util.IdentityHashMap;

/** Calls the C library directly, for the flags and error numbers that Java's own API hides. */
public final class Syscalls {
  public static final int AT_FDCWD = -100;
  private static final StructLayout STATE = Linker.Option.captureStateLayout();
  private static final MethodHandle STUB =
      Linker.nativeLinker()
          .downcallHandle(
              FunctionDescriptor.of(
                  JAVA_INT, JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG),
              Linker.Option.captureCallState("errno"));

  private Syscalls() {}

  /**
   * Calls a function, and returns its result or the negated errno. Strings and paths are passed as
   * C strings. Byte arrays are copied to native memory and back.
   */
  public static int call(String function, Object... arguments) {
    try (var arena = Arena.ofConfined()) {
      long[] words = new long[6];
      var copies = new IdentityHashMap<byte[], MemorySegment>();
      for (int i = 0; i < arguments.length; i++) {
        words[i] =
            switch (arguments[i]) {
              case Number number -> number.longValue();
              case byte[] bytes ->
                  copies
                      .computeIfAbsent(bytes, _ -> arena.allocateFrom(JAVA_BYTE, bytes))
                      .address();
              default -> arena.allocateFrom(arguments[i].toString()).address();
            };
      }
      MemorySegment state = arena.allocate(STATE);
      int result =
          (int)
              STUB.invokeExact(
                  Linker.nativeLinker().defaultLookup().findOrThrow(function),
                  state,
                  words[0],
                  words[1],
                  words[2],
                  words[3],
                  words[4],
                  words[5]);
      copies.forEach((bytes, copy) -> MemorySegment.ofArray(bytes).copyFrom(copy));
      return result == -1
          ? -state.get(JAVA_INT, STATE.byteOffset(MemoryLayout.PathElement.groupElement("errno")))
          : result;
    } catch (Throwable e) {
      throw new IllegalStateException(e);
    }
  }
}
