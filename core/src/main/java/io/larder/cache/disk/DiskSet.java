package io.larder.cache.disk;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.concurrent.Threads;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.CacheCounters;
import io.larder.cache.Checksums;
import io.larder.cache.eviction.BlockIndex;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Combines several directories into one cache, and decides how much each may hold and which blocks
 * belong on which.
 *
 * <p>{@code cache-size} is divided in proportion to the sizes of the disks. Each block has a home
 * disk, chosen by weighted rendezvous hashing of the disks' paths. A read finds a block on any
 * disk. The home only decides where the block is written, and where it is moved once there is
 * space.
 */
public final class DiskSet implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskSet.class);
  private static final Duration OPEN_TIMEOUT = Duration.ofSeconds(5);

  private final Environment env;
  private final List<DirectoryDisk> disks;
  private final long[] seeds;
  private final long sizeBytes;
  private final long maxBlocks;
  private final CacheCounters counters;
  private final ScanThrottle passes;
  private final Periodic rebalancer;
  private @Nullable LarderException openFailure;

  /** Opens the disks and starts their maintenance. A disk that cannot be opened is ejected. */
  public DiskSet(
      Environment env,
      List<DirectoryDisk> disks,
      long sizeBytes,
      long maxBlocks,
      CacheCounters counters) {
    this.env = env;
    this.passes = new ScanThrottle(env, Duration.ofSeconds(5));
    this.disks = disks;
    this.seeds =
        disks.stream()
            .mapToLong(disk -> ByteBuffer.wrap(Hashing.sha256(disk.name())).getLong())
            .toArray();
    this.sizeBytes = sizeBytes;
    this.maxBlocks = maxBlocks;
    this.counters = counters;
    open();
    updateShares();
    disks.forEach(disk -> disk.maintenance.start());
    rebalancer =
        disks.size() == 1
            ? () -> {}
            : env.everyUntilInterrupted(
                "cache-rebalance",
                Duration.ofSeconds(1),
                () -> {
                  if (passes.isDue()) {
                    rebalance();
                  }
                });
  }

  private void open() {
    List<CompletableFuture<Boolean>> openings =
        disks.stream()
            .map(disk -> env.completeOnTimeout(disk.open(), false, OPEN_TIMEOUT))
            .toList();
    var failures = new LinkedHashMap<DirectoryDisk, LarderException>();
    for (int number = 0; number < disks.size(); number++) {
      try {
        if (!Threads.join(openings.get(number))) {
          disks.get(number).eject("it did not answer for " + OPEN_TIMEOUT.toSeconds() + " s");
        }
      } catch (LarderException e) {
        failures.put(disks.get(number), e);
        if (e.reason() != Reason.SYSTEM) {
          throw e;
        } else if (failures.size() == disks.size()) {
          openFailure = e;
        }
      }
    }
    failures.forEach((disk, failure) -> disk.eject(String.valueOf(failure.getMessage())));
  }

  public void requireAny() {
    if (openFailure != null) {
      throw openFailure;
    }
  }

  /** Recomputes each disk's share, as disks may have been opened or filled up. It never blocks. */
  public void updateShares() {
    double[] limits = disks.stream().mapToDouble(this::maxBytes).toArray();
    double sum = Math.max(1, Arrays.stream(limits).sum());
    long used = disks.stream().mapToLong(DirectoryDisk::usedBytes).sum();
    for (int number = 0; number < disks.size(); number++) {
      DirectoryDisk disk = disks.get(number);
      long share = (long) Math.min(limits[number], sizeBytes * (limits[number] / sum));
      // A disk may stay above its share for now, so that blocks which belong on a newly added disk
      // are not evicted before they are moved.
      long unclaimed = sizeBytes - (used - disk.usedBytes());
      long kept =
          disk.maintenance.hasScanned()
              ? Math.min(unclaimed, disk.usedBytes() + DiskQuota.HEADROOM_BYTES)
              : unclaimed;
      disk.files.quota.setShare(
          new DiskQuota.Share(
              share,
              Math.max(share, disks.size() == 1 ? 0 : Math.min((long) limits[number], kept)),
              (long) (maxBlocks * (limits[number] / sum))));
    }
  }

  private double maxBytes(DirectoryDisk disk) {
    DiskQuota quota = disk.files.quota;
    long neighbours =
        disks.stream().filter(other -> other.files.quota.device().equals(quota.device())).count();
    return disk.isOpen() ? (double) quota.maxBytes().orElse(sizeBytes) / neighbours : 0;
  }

  /** Returns the disks in order of preference for this block, with its home disk first. */
  public List<DirectoryDisk> ranked(BlockId id) {
    if (disks.size() == 1) {
      return disks;
    }
    double[] scores = new double[disks.size()];
    Arrays.setAll(scores, number -> score(number, id));
    return IntStream.range(0, disks.size())
        .boxed()
        .sorted(Comparator.comparingDouble(number -> -scores[number]))
        .map(disks::get)
        .toList();
  }

  private double score(int number, BlockId id) {
    return Hashing.rendezvous(seeds[number], id.low(), (double) disks.get(number).capacityBytes());
  }

  /**
   * Chooses the disk to write a block to. It prefers a healthy disk that awaits or has the block,
   * then one with free space, then one that could evict enough.
   */
  public DirectoryDisk diskForWrite(BlockKey key) {
    List<DirectoryDisk> ranked = ranked(key.id());
    if (ranked.size() == 1) {
      return ranked.getFirst();
    }
    List<DirectoryDisk> healthy = ranked.stream().filter(DirectoryDisk::isHealthy).toList();
    int size = (int) BlockFile.lengthOf(key) + Checksums.SPAN_BYTES;
    return Stream.of(
            healthy.stream().filter(disk -> disk.files.residents.slots.containsKey(key.id())),
            healthy.stream().filter(disk -> disk.index().contains(key.id())),
            healthy.stream().filter(disk -> disk.index().hasSpaceFor(size)),
            healthy.stream().filter(disk -> disk.index().couldEverFit(size)),
            ranked.stream())
        .flatMap(choices -> choices)
        .findFirst()
        .orElseThrow();
  }

  /**
   * Moves blocks to their home disks. Blocks in a directory that another process shares are not
   * moved, because that process may have a different set of disks.
   */
  public synchronized void rebalance() {
    if (disks.stream().allMatch(disk -> disk.maintenance.hasScanned() || !disk.isHealthy())) {
      passes.run(
          () ->
              disks.stream()
                  .filter(disk -> !disk.maintenance.isShared())
                  .forEach(disk -> disk.index().forEach(block -> moveHome(block, disk))));
    }
  }

  private void moveHome(BlockIndex.Entry block, DirectoryDisk from) {
    DirectoryDisk home = ranked(block.id()).getFirst();
    if (home.equals(from)
        || !home.isHealthy()
        || !from.isHealthy()
        || !(home.index().hasSpaceFor(block.sizeBytes()) || home.index().contains(block.id()))
        || from.files.residents.claims(block.id())) {
      return;
    }
    long start = env.nanoTime();
    try {
      if (home.files.copyIn(block, from.files.directory.pathOf(block.id()))) {
        from.files.drop(block.id());
        counters.moved().increment();
      }
    } catch (IOException e) {
      LOG.debug(
          "cannot move a block from {} to {}: {}",
          from.name(),
          home.name(),
          LarderException.describe(e));
    }
    // Pause for as long as the move took, which leaves the disks to readers half of the time.
    env.sleep(Duration.ofNanos(Math.min(env.nanoTime() - start, TimeUnit.SECONDS.toNanos(1))));
  }

  /** Runs all maintenance now, whether or not it is due. */
  public void runMaintenance() {
    updateShares();
    disks.stream().filter(DirectoryDisk::isOpen).forEach(disk -> disk.maintenance.runOnce(true));
    updateShares();
  }

  public List<DirectoryDisk> disks() {
    return disks;
  }

  public List<Path> workingDirectories() {
    return disks.stream()
        .filter(DirectoryDisk::isHealthy)
        .map(disk -> disk.files.directory.root())
        .toList();
  }

  @Override
  public void close() {
    rebalancer.close();
  }
}
