package io.larder.doctor;

import static java.util.Objects.requireNonNull;

import com.sun.management.UnixOperatingSystemMXBean;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.MemoryBudget;
import io.larder.config.Units;
import io.larder.os.DiskSpace;
import io.larder.os.NonBlockingFiles;
import io.larder.os.Posix;
import io.larder.os.UserMounts;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Random;

/** Checks that this host has what a mount or a cache server needs. */
public final class HostChecks {
  private static final Path FUSE = Path.of("/dev/fuse");
  private static final int MIN_DESCRIPTORS = 8192;
  private static final int PROBE_BYTES = 1 << 20;
  private static final Duration DISK_TIMEOUT = Duration.ofSeconds(5);

  private HostChecks() {}

  public static List<Finding> ofSystem() {
    return List.of(ofKernel(System.getProperty("os.version")), ofFuse(), ofLimits());
  }

  static Finding ofKernel(String release) {
    boolean isOld = release.matches("([0-4]\\..*|5\\.(\\d|1[01]))(\\D.*)?");
    return isOld
        ? Finding.warning(
            "kernel",
            "OldKernel",
            "on Linux " + release + " every cached read takes a detour through another thread",
            "Upgrade to Linux 5.12 or later.")
        : Finding.ok("kernel", "Linux " + release);
  }

  /**
   * Checks FUSE. Its absence is only a warning, because a host that runs only cache servers does
   * not need it.
   */
  private static Finding ofFuse() {
    boolean isRoot = Posix.uid() == 0;
    if (!Files.exists(FUSE)) {
      return Finding.warning(
          "FUSE",
          "NoFuse",
          FUSE + " is missing, so nothing can be mounted here",
          "Run 'modprobe fuse', or give the container that device.");
    } else if (!Files.isWritable(FUSE)) {
      return Finding.warning(
          "FUSE",
          "NoFuse",
          "this user may not open " + FUSE,
          "Mount as root, or give the device its usual mode of 666.");
    } else if (!isRoot && UserMounts.helper().isEmpty()) {
      return Finding.warning(
          "FUSE",
          "NoFuse",
          "only root can mount, as fusermount3 is missing",
          "Install the package fuse3.");
    } else if (!isRoot || !Files.isWritable(Path.of("/sys/class/bdi"))) {
      return Finding.warning(
          "FUSE",
          "SmallReadAhead",
          "mounts cannot raise the kernel's read-ahead, so streams are slower",
          "Mount as root, with /sys writable.");
    }
    return Finding.ok("FUSE", "mounts can be made");
  }

  private static Finding ofLimits() {
    var system = (UnixOperatingSystemMXBean) ManagementFactory.getOperatingSystemMXBean();
    String memory = Units.formatSize(system.getTotalMemorySize()) + " of memory";
    String files = system.getMaxFileDescriptorCount() + " open files";
    if (system.getTotalMemorySize() < MemoryBudget.MIN_LIMIT_BYTES) {
      return Finding.problem(
          "limits",
          "LowMemory",
          "there is only " + memory,
          "Give the container or the host at least "
              + Units.formatSize(MemoryBudget.MIN_LIMIT_BYTES)
              + ".");
    } else if (system.getMaxFileDescriptorCount() < MIN_DESCRIPTORS) {
      return Finding.warning(
          "limits",
          "FewDescriptors",
          "a process may have only " + files + ", and each connection is one",
          "Raise the hard limit to "
              + MIN_DESCRIPTORS
              + " or more, with 'ulimit -n' or systemd's LimitNOFILE.");
    }
    return Finding.ok("limits", memory + ", " + files);
  }

  /**
   * Checks a cache disk by writing a file, reading it back and removing it. If the directory does
   * not exist yet, its nearest existing ancestor is used.
   */
  public static Finding ofDisk(Path directory, double freeRatio) {
    return Environment.SYSTEM
        .within(DISK_TIMEOUT, () -> probe(directory, freeRatio))
        .orElseGet(
            () ->
                CacheFindings.failingDisk(
                    "disk",
                    directory + " did not take a file within " + DISK_TIMEOUT.toSeconds() + " s"));
  }

  private static Finding probe(Path directory, double freeRatio) {
    Path existing = directory;
    while (Files.notExists(existing)) {
      existing = requireNonNull(existing.getParent());
    }
    try {
      DiskSpace space = DiskSpace.of(existing);
      String text =
          directory
              + " has "
              + Units.formatSize(space.freeBytes())
              + " of "
              + Units.formatSize(space.totalBytes())
              + " free";
      if (space.totalBytes() > 0
          && (double) (space.freeBytes() - PROBE_BYTES) < freeRatio * (double) space.totalBytes()) {
        return CacheFindings.fullDisk("disk", text + ", so nothing more is cached");
      }
      writeAndRead(existing);
      return space.isLocal() || space.isInMemory()
          ? Finding.ok("disk", text)
          : Finding.warning(
              "disk",
              "NotLocalDisk",
              directory + " is not on ext4, XFS, Btrfs, F2FS or tmpfs, so cached reads are slower",
              "Choose a cache-dir on a local disk.");
    } catch (AccessDeniedException e) {
      return Finding.warning(
          "disk",
          "DiskDenied",
          "this user may not write to " + existing,
          "Choose another cache-dir, or run as the user that mounts.");
    } catch (IOException e) {
      return CacheFindings.failingDisk(
          "disk", directory + " fails: " + LarderException.describe(e));
    }
  }

  private static void writeAndRead(Path directory) throws IOException {
    byte[] bytes = new byte[PROBE_BYTES];
    new Random().nextBytes(bytes);
    Path file = Files.createTempFile(directory, ".larder-doctor-", "");
    try {
      Files.write(file, bytes, StandardOpenOption.WRITE, StandardOpenOption.DSYNC);
      NonBlockingFiles.forget(file);
      if (!Arrays.equals(Files.readAllBytes(file), bytes)) {
        throw new IOException("it gave other bytes back");
      }
    } finally {
      Files.deleteIfExists(file);
    }
  }
}
