package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.function.UnaryOperator;

/** The arguments of this process as {@code ps} shows them to every user of the machine. */
public final class ProcessTitle {
  /** In {@code /proc/self/stat}, counted from the field after the command's name. */
  private static final int START_FIELD = 45;

  private ProcessTitle() {}

  /**
   * Replaces the arguments, unless the new ones are longer. Each byte is one character, as in
   * Latin-1.
   */
  public static void rewrite(UnaryOperator<List<String>> change) {
    List<String> fields;
    try {
      fields = Processes.statFields(Path.of("/proc/self"));
    } catch (IOException _) {
      // Without /proc, no other process here can read them either.
      return;
    }

    long start = Long.parseLong(fields.get(START_FIELD));
    long lengthBytes = Long.parseLong(fields.get(START_FIELD + 1)) - start;
    if (start == 0 || lengthBytes <= 0) {
      return;
    }
    MemorySegment memory = MemorySegment.ofAddress(start).reinterpret(lengthBytes - 1);
    List<String> words = List.of(new String(memory.toArray(JAVA_BYTE), ISO_8859_1).split("\0", -1));
    byte[] changed = String.join("\0", change.apply(words)).getBytes(ISO_8859_1);
    memory.copyFrom(MemorySegment.ofArray(Arrays.copyOf(changed, (int) memory.byteSize())));
  }
}
