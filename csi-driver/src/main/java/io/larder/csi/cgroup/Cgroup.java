package io.larder.csi.cgroup;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.OptionalLong;

/**
 * A cgroup of the CPU controller. Its weight is always given in the shares of cgroup v1, of which
 * one CPU has 1,024. For cgroup v2 they are converted as the kubelet does it for pods.
 */
record Cgroup(Path directory, boolean isV2) {
  static final long MIN_SHARES = 2;
  static final long SHARES_PER_CPU = 1024;
  private static final long MAX_SHARES = 262_144;
  private static final long MAX_WEIGHT = 10_000;

  private Path file() {
    return directory.resolve(isV2 ? "cpu.weight" : "cpu.shares");
  }

  /** Reads the weight. It is empty if the cgroup has gone. */
  OptionalLong shares() throws IOException {
    try {
      return OptionalLong.of(toShares(Long.parseLong(Files.readString(file()).strip())));
    } catch (IOException e) {
      throwUnlessGone(e);
      return OptionalLong.empty();
    }
  }

  void setShares(long shares) throws IOException {
    try {
      Files.writeString(
          file(),
          Long.toString(toValue(shares)),
          StandardOpenOption.WRITE,
          StandardOpenOption.TRUNCATE_EXISTING);
    } catch (IOException e) {
      throwUnlessGone(e);
    }
  }

  /** What {@link #shares} returns once these shares have been set. */
  long rounded(long shares) {
    return toShares(toValue(shares));
  }

  private long toValue(long shares) {
    long valid = Math.clamp(shares, MIN_SHARES, MAX_SHARES);
    return isV2 ? 1 + (valid - MIN_SHARES) * (MAX_WEIGHT - 1) / (MAX_SHARES - MIN_SHARES) : valid;
  }

  /** Rounds up, so that converting the result back gives the same value. */
  private long toShares(long value) {
    return isV2
        ? MIN_SHARES + Math.ceilDiv((value - 1) * (MAX_SHARES - MIN_SHARES), MAX_WEIGHT - 1)
        : value;
  }

  private void throwUnlessGone(IOException failure) throws IOException {
    if (Files.exists(directory)) {
      throw failure;
    }
  }
}
