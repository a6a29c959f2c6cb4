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
 * Several directories as one cache: how much each may hold, and which blocks belong on which.
 *
 * <p>{@code cache-size} is shared out by the disks' sizes, and so are the blocks, by rendezvous
 * hashing on the disks' paths. A block is found wherever it is; its home only says where it is
 * written, and where it is moved once there is room.
 */
public final class DiskSet implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskSet.class);
  private static final Duration OPEN_PATIENCE = Duration.ofSeconds(5);

  private final Environment env;
  private final List<DirectoryDisk> disks;
  private final long[] seeds;
  private final long sizeBytes;
  private final long maxBlocks;
  private final CacheCounters counters;
  private final ScanThrottle passes;
  private final Periodic rebalancer;
  private @Nullable LarderException whyNoneOpened;

  /** A disk that cannot be opened is set aside. */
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
    shareOut();
    disks.forEach(disk -> disk.upkeep.start());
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
            .map(disk -> env.completeOnTimeout(disk.open(), false, OPEN_PATIENCE))
            .toList();
    var failures = new LinkedHashMap<DirectoryDisk, LarderException>();
    for (int number = 0; number < disks.size(); number++) {
      try {
        if (!Threads.join(openings.get(number))) {
          disks.get(number).setAside("it did not answer for " + OPEN_PATIENCE.toSeconds() + " s");
        }
      } catch (LarderException e) {
        failures.put(disks.get(number), e);
        if (e.reason() != Reason.SYSTEM) {
          throw e;
        } else if (failures.size() == disks.size()) {
          whyNoneOpened = e;
        }
      }
    }
    failures.forEach((disk, failure) -> disk.setAside(String.valueOf(failure.getMessage())));
  }

  public void requireAny() {
    if (whyNoneOpened != null) {
      throw whyNoneOpened;
    }
  }

  /** Takes note of disks that have been opened, or have filled up. It never waits. */
  public void shareOut() {
    double[] most = disks.stream().mapToDouble(this::mostBytes).toArray();
    double sum = Math.max(1, Arrays.stream(most).sum());
    long used = disks.stream().mapToLong(DirectoryDisk::usedBytes).sum();
    for (int number = 0; number < disks.size(); number++) {
      DirectoryDisk disk = disks.get(number);
      long share = (long) Math.min(most[number], sizeBytes * (most[number] / sum));
      // Blocks that are to be moved to a new disk must not be evicted before that.
      long unclaimed = sizeBytes - (used - disk.usedBytes());
      long kept =
          disk.upkeep.hasScanned()
              ? Math.min(unclaimed, disk.usedBytes() + DiskQuota.SPARE_BYTES)
              : unclaimed;
      disk.files.room.setShare(
          new DiskQuota.Share(
              share,
              Math.max(share, disks.size() == 1 ? 0 : Math.min((long) most[number], kept)),
              (long) (maxBlocks * (most[number] / sum))));
    }
  }

  private double mostBytes(DirectoryDisk disk) {
    DiskQuota room = disk.files.room;
    long neighbours =
        disks.stream().filter(other -> other.files.room.device().equals(room.device())).count();
    return disk.isOpen() ? (double) room.mostBytes().orElse(sizeBytes) / neighbours : 0;
  }

  /** The disks, from the block's home on. */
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

  /** Where to write: the first disk that has room, else the first that works. */
  public DirectoryDisk placeFor(BlockKey key) {
    List<DirectoryDisk> ranked = ranked(key.id());
    if (ranked.size() == 1) {
      return ranked.getFirst();
    }
    List<DirectoryDisk> well = ranked.stream().filter(DirectoryDisk::isWell).toList();
    int size = (int) BlockFile.lengthOf(key) + Checksums.SPAN_BYTES;
    return Stream.of(
            well.stream().filter(disk -> disk.index().contains(key.id())),
            well.stream().filter(disk -> disk.index().hasRoom(size)),
            well.stream().filter(disk -> disk.index().couldHold(size)),
            ranked.stream())
        .flatMap(choices -> choices)
        .findFirst()
        .orElseThrow();
  }

  /** A directory that another process uses is left alone, as that one may have other disks. */
  public synchronized void rebalance() {
    if (disks.stream().allMatch(disk -> disk.upkeep.hasScanned() || !disk.isWell())) {
      passes.run(
          () ->
              disks.stream()
                  .filter(disk -> !disk.upkeep.isShared())
                  .forEach(disk -> disk.index().forEach(block -> moveHome(block, disk))));
    }
  }

  private void moveHome(BlockIndex.Listed block, DirectoryDisk from) {
    DirectoryDisk home = ranked(block.id()).getFirst();
    if (home.equals(from)
        || !home.isWell()
        || !from.isWell()
        || !(home.index().hasRoom(block.sizeBytes()) || home.index().contains(block.id()))) {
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
    // Readers get the disks for half of the time.
    env.sleep(Duration.ofNanos(Math.min(env.nanoTime() - start, TimeUnit.SECONDS.toNanos(1))));
  }

  /** Does all upkeep now, whether it is due or not. */
  public void tidy() {
    shareOut();
    disks.stream().filter(DirectoryDisk::isOpen).forEach(disk -> disk.upkeep.round(true));
    shareOut();
  }

  public List<Path> workingDirectories() {
    return disks.stream()
        .filter(DirectoryDisk::isWell)
        .map(disk -> disk.files.directory.root())
        .toList();
  }

  @Override
  public void close() {
    rebalancer.close();
  }
}
