package io.larder.cache.disk;

import io.larder.cache.eviction.BlockIndex;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.DiskSpace;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.OptionalLong;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicLongArray;

/**
 * Computes how much one cache directory may hold, from its share of {@code cache-size} and from the
 * free space and inodes of its file system.
 */
final class DiskQuota {
  private static final int PAGE_BYTES = 4096;

  /**
   * A larger reported block size is the transfer size of a network file system, and not its unit of
   * allocation.
   */
  private static final int MAX_UNIT_BYTES = 64 << 10;

  /** Headroom for the directories and small files that storing a block may create. */
  private static final int HEADROOM_INODES = 8;

  static final int HEADROOM_BYTES = 2 * PAGE_BYTES;

  /** The kinds of overhead beside the shards' directories, whose numbers come before these. */
  static final int OTHER_FILES = CacheDirectory.SHARDS;

  static final int RESIDENT_METADATA = OTHER_FILES + 1;
  static final int HELD_FILES = OTHER_FILES + 2;

  private final Path root;
  private final double freeRatio;
  private final double maxUse;
  private final BlockIndex index;
  private final AtomicLongArray directoryBytes = new AtomicLongArray(HELD_FILES + 1);
  private final AtomicLong overheadBytes = new AtomicLong();
  private volatile DiskSpace space = new DiskSpace(0, PAGE_BYTES, 0, 0, 0, 0);
  private volatile String device = "";
  private volatile Share share = new Share(0, 0, 0);
  private volatile long largestOtherShareBytes;

  /**
   * A directory's share of the cache. It may exceed {@code bytes}, up to {@code allowedBytes},
   * while other disks have not yet filled their own shares.
   */
  record Share(long bytes, long allowedBytes, long blocks) {}

  DiskQuota(Path root, Options options, BlockIndex index) {
    this.root = root;
    this.freeRatio = options.get(Settings.FREE_SPACE_RATIO);
    this.maxUse = options.get(Settings.CACHE_MAX_USE);
    this.index = index;
  }

  void open() throws IOException {
    space = DiskSpace.of(root);
    device = Files.getAttribute(root, "unix:dev").toString();
  }

  /** Returns the id of the file system's device, or an empty string until the directory is open. */
  String device() {
    return device;
  }

  DiskSpace space() {
    return space;
  }

  /** Returns the most that a cache may use of this file system, or empty if it reports no size. */
  OptionalLong maxBytes() {
    long total = space.totalBytes();
    return total == 0
        ? OptionalLong.empty()
        : OptionalLong.of((long) (total * Math.min(maxUse, 1 - freeRatio)));
  }

  Share share() {
    return share;
  }

  void setShare(Share share) {
    this.share = share;
  }

  /** Sets the largest share that any other process has in this directory. */
  void setLargestOtherShareBytes(long bytes) {
    largestOtherShareBytes = bytes;
  }

  /** Returns the space that a file of this length takes, as {@code du} counts it. */
  int footprint(long lengthBytes) {
    long unit =
        space.unitBytes() > MAX_UNIT_BYTES ? PAGE_BYTES : Math.max(PAGE_BYTES, space.unitBytes());
    return (int) Math.clamp(Math.ceilDiv(lengthBytes, unit) * unit, unit, 1 << 30);
  }

  /** Records the size of a shard's directory, or of another kind of overhead. */
  void setOverhead(int shard, long bytes) {
    overheadBytes.addAndGet(bytes - directoryBytes.getAndSet(shard, bytes));
  }

  long overheadBytes() {
    return overheadBytes.get();
  }

  /** Measures the file system's free space, and updates the limits of the index. */
  void measure() throws IOException {
    DiskSpace now = DiskSpace.of(root);
    space = now;
    long bytes =
        Math.max(share.allowedBytes(), largestOtherShareBytes) - overheadBytes() - HEADROOM_BYTES;
    long blocks = share.blocks();
    if (now.totalBytes() > 0) {
      long floor = (long) Math.ceil(now.totalBytes() * freeRatio) + HEADROOM_BYTES;
      bytes = Math.min(bytes, index.storedBytes() + now.freeBytes() - floor);
    }
    if (now.totalInodes() > 0) {
      long floor = (long) Math.ceil(now.totalInodes() * freeRatio) + HEADROOM_INODES;
      blocks =
          Math.min(blocks, index.blocks() + Math.min(blocks + floor, now.freeInodes()) - floor);
    }
    index.setLimits(bytes, blocks);
  }
}
