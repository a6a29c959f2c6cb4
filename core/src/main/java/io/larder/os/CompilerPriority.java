package io.larder.os;

import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * Sets the priorities of the JVM's two compilers for a server that is busy from its first second.
 * The quick one should run before the server's threads, which are interpreted until it has. The
 * optimizing one should run after them, as it takes a whole processor for several seconds. The
 * JVM's own option cannot tell the two apart.
 */
public final class CompilerPriority {
  private static final int PRIO_PROCESS = 0;
  private static final int QUICK_NICE = -10;

  /** Not the lowest priority, because a garbage collection may have to wait for this thread. */
  private static final int OPTIMIZING_NICE = 10;

  private CompilerPriority() {}

  /** Does what it may. Only a process with {@code CAP_SYS_NICE} can raise a priority. */
  public static void adjust() {
    try (DirectoryStream<Path> threads = Files.newDirectoryStream(Path.of("/proc/self/task"))) {
      for (Path thread : threads) {
        String name = Files.readString(thread.resolve("comm"));
        if (name.startsWith("C1 Compiler")) {
          setNice(thread, QUICK_NICE);
        } else if (name.startsWith("C2 Compiler")) {
          setNice(thread, OPTIMIZING_NICE);
        }
      }
    } catch (IOException _) {
      // This costs only speed.
    }
  }

  /** Linux keeps a nice value for each thread. */
  private static void setNice(Path thread, int nice) {
    Libc.callInt("setpriority", PRIO_PROCESS, Long.parseLong(thread.toFile().getName()), nice);
  }
}
