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

/** What one directory may hold: its part of {@code cache-size}, and what its file system allows. */
final class DiskQuota {
  private static final int PAGE_BYTES = 4096;

  /** A larger unit is a network file system's transfer size, and not what a file takes. */
  private static final int MAX_UNIT_BYTES = 64 << 10;

  /** For the directories and small files that a block may bring with it. */
  private static final int SPARE_INODES = 8;

  static final int SPARE_BYTES = 2 * PAGE_BYTES;

  private final Path root;
  private final double freeRatio;
  private final double maxUse;
  private final BlockIndex index;
  private final AtomicLongArray directoryBytes = new AtomicLongArray(CacheDirectory.SHARDS + 1);
  private final AtomicLong overheadBytes = new AtomicLong();
  private volatile DiskSpace space = new DiskSpace(0, PAGE_BYTES, 0, 0, 0, 0);
  private volatile String device = "";
  private volatile Share share = new Share(0, 0, 0);
  private volatile long sharersBytes;

  /** It may keep {@code allowedBytes} while other disks have room that they have not yet filled. */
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

  /** The same for directories on one file system; empty until it has been opened. */
  String device() {
    return device;
  }

  DiskSpace space() {
    return space;
  }

  /** The most that a cache could have of the whole file system, if it knows its size. */
  OptionalLong mostBytes() {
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

  /** The largest share that another process has of this directory. */
  void setSharersBytes(long bytes) {
    sharersBytes = bytes;
  }

  /** What {@code du} counts for a file. */
  int footprint(long lengthBytes) {
    long unit =
        space.unitBytes() > MAX_UNIT_BYTES ? PAGE_BYTES : Math.max(PAGE_BYTES, space.unitBytes());
    return (int) Math.clamp(Math.ceilDiv(lengthBytes, unit) * unit, unit, 1 << 30);
  }

  /**
   * Records the size of a shard's directory, or with the number after the last, of all the rest.
   */
  void setOverhead(int shard, long bytes) {
    overheadBytes.addAndGet(bytes - directoryBytes.getAndSet(shard, bytes));
  }

  long overheadBytes() {
    return overheadBytes.get();
  }

  /** Gives the index the limits that hold now. */
  void measure() throws IOException {
    DiskSpace now = DiskSpace.of(root);
    space = now;
    long bytes = Math.max(share.allowedBytes(), sharersBytes) - overheadBytes() - SPARE_BYTES;
    long blocks = share.blocks();
    if (now.totalBytes() > 0) {
      long floor = (long) Math.ceil(now.totalBytes() * freeRatio) + SPARE_BYTES;
      bytes = Math.min(bytes, index.storedBytes() + now.freeBytes() - floor);
    }
    if (now.totalInodes() > 0) {
      long floor = (long) Math.ceil(now.totalInodes() * freeRatio) + SPARE_INODES;
      blocks =
          Math.min(blocks, index.blocks() + Math.min(blocks + floor, now.freeInodes()) - floor);
    }
    index.setLimits(bytes, blocks);
  }
}
