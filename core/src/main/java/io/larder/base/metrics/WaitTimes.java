package io.larder.base.metrics;

import java.util.Arrays;
import java.util.StringJoiner;

/**
 * Adds up how long the current thread has waited for each back end, for the log of slow requests,
 * and how many bytes it has read from each, for the metrics of claims.
 */
public final class WaitTimes {
  /** What a thread can wait for. */
  public enum On {
    REDIS("Redis"),
    LOCAL("the local cache"),
    PEER("the cache group"),
    STORE("the object store"),
    UPLOADS("uploads");

    private final String description;

    On(String description) {
      this.description = description;
    }

    public String description() {
      return description;
    }
  }

  private static final ThreadLocal<WaitTimes> CURRENT = ThreadLocal.withInitial(WaitTimes::new);

  private final long[] nanos = new long[On.values().length];

  private final long[] bytes = new long[On.values().length];

  private WaitTimes() {}

  public static WaitTimes ofThisThread() {
    return CURRENT.get();
  }

  @SuppressWarnings("EnumOrdinal")
  public static void add(On what, long nanos) {
    CURRENT.get().nanos[what.ordinal()] += nanos;
  }

  @SuppressWarnings("EnumOrdinal")
  public static void addRead(On source, long nanos, long lengthBytes) {
    WaitTimes current = CURRENT.get();
    current.nanos[source.ordinal()] += nanos;
    current.bytes[source.ordinal()] += lengthBytes;
  }

  @SuppressWarnings("EnumOrdinal")
  public long bytesFrom(On source) {
    return bytes[source.ordinal()];
  }

  public void clear() {
    Arrays.fill(bytes, 0);
    Arrays.fill(nanos, 0);
  }

  /** Returns a summary such as "2950 ms for the object store, 50 ms elsewhere". */
  public String describe(long totalNanos) {
    var parts = new StringJoiner(", ");
    long rest = totalNanos;
    for (int what = 0; what < nanos.length; what++) {
      if (nanos[what] >= 1_000_000) {
        parts.add(nanos[what] / 1_000_000 + " ms for " + On.values()[what].description);
        rest -= nanos[what];
      }
    }
    return parts.add(Math.max(0, rest) / 1_000_000 + " ms elsewhere").toString();
  }
}
