package io.larder.config;

import com.sun.management.OperatingSystemMXBean;
import io.larder.base.LarderException;
import java.lang.management.ManagementFactory;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Divides a process's memory limit among its uses. The JVM's heap gets a fifth, which the launcher
 * must set, and the rest is off the heap. The total stays under 85% of the limit, which leaves
 * memory for the kernel's sockets and pages.
 *
 * @param bufferBytes the size of the pool for blocks that are being downloaded or uploaded
 * @param readBytes the largest read that the kernel may request, as each of a mount's threads has a
 *     buffer of that size
 * @param cacheBytes the size of the cache, if it is in memory
 * @param indexBytes the memory for the index of cached blocks
 */
public record MemoryBudget(
    long limitBytes, long bufferBytes, int readBytes, long cacheBytes, long indexBytes) {
  public static final long MIN_LIMIT_BYTES = 448 * Units.MIB;
  public static final int MOUNT_THREADS = 64;

  private static final Logger LOG = LoggerFactory.getLogger(MemoryBudget.class);
  private static final double USABLE_SHARE = 0.85;
  private static final double HEAP_SHARE = 0.2;

  /** The JVM's code, classes and threads, a mount's shared state, and its supervisor. */
  private static final long FIXED_BYTES = 240 * Units.MIB;

  /** Below this heap size, the JVM can use compressed object pointers. */
  private static final long MAX_HEAP_BYTES = 28 * Units.GIB;

  private static final long MIN_BUFFER_BYTES = 32 * Units.MIB;
  private static final long DEFAULT_CACHE_BYTES = 100 * Units.MIB;

  /** Computes the budget. If the options ask for more than fits, the error gives the numbers. */
  public static MemoryBudget of(Options options) {
    return of(options, options.get(Settings.MEMORY_LIMIT) > 0 ? 0 : machineBytes());
  }

  /**
   * Computes the budget from {@code memory-limit}, or from {@code machineBytes} if that is not set.
   */
  public static MemoryBudget of(Options options, long machineBytes) {
    long chosen = options.get(Settings.MEMORY_LIMIT);
    long limit = chosen > 0 ? chosen : machineBytes;
    long rest =
        (long) (Math.max(limit, MIN_LIMIT_BYTES) * (USABLE_SHARE - HEAP_SHARE)) - FIXED_BYTES;
    int read = Math.clamp(Long.highestOneBit(rest / 10 / MOUNT_THREADS), 128 << 10, 1 << 20);
    long replies = (long) MOUNT_THREADS * read;
    long available = rest - replies - rest / 10;

    long cacheSize = options.get(Settings.CACHE_SIZE);
    boolean inMemory = cacheSize == 0 || options.get(Settings.CACHE_DIR).isMemory();
    long chosenCache = inMemory && options.has(Settings.CACHE_SIZE) ? cacheSize : 0;
    long buffer =
        options.has(Settings.BUFFER_SIZE)
            ? options.get(Settings.BUFFER_SIZE)
            : Math.clamp(
                (available - chosenCache) * 3 / 4,
                MIN_BUFFER_BYTES,
                options.get(Settings.BUFFER_SIZE));
    if (buffer + chosenCache > available) {
      throw LarderException.invalid(
          "buffer-size is "
              + Units.formatSize(buffer)
              + (chosenCache > 0 ? " and the cache in memory " + Units.formatSize(chosenCache) : "")
              + ", but "
              + (chosen > 0 ? "a memory-limit" : "this machine's or container's memory")
              + " of "
              + Units.formatSize(limit)
              + " leaves room for "
              + Units.formatSize(available));
    }
    long cache =
        chosenCache > 0 || !inMemory
            ? chosenCache
            : Math.min(DEFAULT_CACHE_BYTES, available - buffer);
    return new MemoryBudget(limit, buffer, read, cache, rest - replies - buffer - cache);
  }

  private static long machineBytes() {
    long bytes =
        ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class).getTotalMemorySize();
    if (bytes < MIN_LIMIT_BYTES) {
      LOG.warn(
          "Larder may need {}, and has only {} here",
          Units.formatSize(MIN_LIMIT_BYTES),
          Units.formatSize(bytes));
    }
    return bytes;
  }

  /** Returns the environment variables from which the launcher sizes the heap for these options. */
  public static Map<String, String> environment(Options options) {
    long limit = options.get(Settings.MEMORY_LIMIT);
    return limit == 0
        ? Map.of()
        : Map.of(
            "LARDER_HEAP_BYTES",
            Long.toString(Math.min(MAX_HEAP_BYTES, (long) (limit * HEAP_SHARE))));
  }
}
