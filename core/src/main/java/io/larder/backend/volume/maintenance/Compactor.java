package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.os.buffer.Buffer;
import io.larder.vfs.spi.Extent;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantLock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Rewrites chunks that have many records. A file's contents and attributes stay the same. */
public final class Compactor implements AutoCloseable {
  /** A write that leaves a chunk with this many records starts a compaction in the background. */
  private static final int MANY_RECORDS = 100;

  /** A write that leaves a chunk with this many records waits for its compaction. */
  private static final int TOO_MANY_RECORDS = 2500;

  private static final int MAX_QUEUED = 1000;
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);
  private static final Logger LOG = LoggerFactory.getLogger(Compactor.class);

  private record Chunk(long inode, long index) {}

  private final Volume volume;
  private final Session session;
  private final BlockStore blocks;
  private final BlockCache cache;
  private final int blockBytes;
  private final BoundedExecutor workers;
  private final Set<Chunk> queued = ConcurrentHashMap.newKeySet();
  private final ReentrantLock compactionLock = new ReentrantLock();
  private final Counter compactions;

  public Compactor(
      Environment env,
      Volume volume,
      Session session,
      BlockStore blocks,
      BlockCache cache,
      Metrics metrics) {
    this.workers = new BoundedExecutor(env, "compact", 1, MAX_QUEUED);
    this.volume = volume;
    this.session = session;
    this.blocks = blocks;
    this.cache = cache;
    this.blockBytes = volume.settings().blockBytes();
    this.compactions = metrics.counter(Metric.COMPACTIONS);
  }

  public void chunkGrew(long inode, long index, int records) {
    if (records >= TOO_MANY_RECORDS) {
      try {
        compact(inode, index);
      } catch (LarderException e) {
        LOG.warn(
            // The write has been committed, so it must not fail.
            "cannot compact inode {}: {}", inode, e.getMessage());
      }
    } else if (records >= MANY_RECORDS) {
      compactSoon(inode, index);
    }
  }

  public void compactSoon(long inode, long index) {
    var chunk = new Chunk(inode, index);
    Runnable task =
        () -> {
          try {
            compact(inode, index);
          } finally {
            queued.remove(chunk);
          }
        };
    if (queued.add(chunk) && !workers.offer(task)) {
      queued.remove(chunk);
    }
  }

  private void compact(long inode, long index) {
    compactionLock.lock();
    try {
      MetaReader.Chunk chunk = volume.metadata().chunk(inode, index);
      Incarnations.SliceNames names = volume.incarnations().namesFor(chunk.incarnation());
      List<Slice> old =
          chunk.records().subList(0, Math.min(chunk.records().size(), TOO_MANY_RECORDS));
      CompactionPlan plan = CompactionPlan.of(old);
      // A sealed image is left alone, because it would no longer share its slices.
      if (names != null
          && !old.isEmpty()
          && 2 * plan.records() <= old.size()
          && !volume.metadata().inodeRecord(inode).isImmutable()) {
        execute(inode, index, old, plan, names);
      }
    } catch (LarderException e) {
      // These two are expected: the file was deleted or compacted meanwhile, or another client has
      // not uploaded a staged block yet.
      if (e.reason() != Reason.NO_SUCH_ENTRY && e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
    } finally {
      compactionLock.unlock();
    }
  }

  private void execute(
      long inode, long index, List<Slice> old, CompactionPlan plan, Incarnations.SliceNames names) {
    var fresh = new ArrayList<Slice>();
    boolean maybeUsed = false;
    try {
      for (List<Slice> run : plan.runs()) {
        int length = run.getLast().end() - run.getFirst().position();
        fresh.add(new Slice(run.getFirst().position(), session.newSlice(), length, 0, length));
        copy(run, fresh.getLast(), names);
      }
      // If the reply is lost, the new slices may be in use. Keep them, and let `gc` decide later.
      maybeUsed = true;
      maybeUsed = session.data().replaceRecords(inode, index, old, plan.kept(), fresh);
      compactions.increment(maybeUsed ? 1 : 0);
    } finally {
      if (!maybeUsed) {
        fresh.forEach(slice -> session.abandon(new SliceRef(slice.id(), slice.size())));
      }
    }
  }

  private void copy(List<Slice> run, Slice target, Incarnations.SliceNames names) {
    List<Extent> extents =
        run.stream()
            .flatMap(
                piece ->
                    SliceBlock.extentsOf(
                        piece,
                        piece.position() - target.position(),
                        piece.length(),
                        blockBytes,
                        names)
                        .stream())
            .toList();
    for (SliceBlock block : SliceBlock.allOf(target.id(), target.size(), blockBytes)) {
      long start = (long) block.index() * blockBytes;
      try (Buffer buffer = cache.acquireBuffer(block.lengthBytes(), BUFFER_TIMEOUT)) {
        MemorySegment bytes = buffer.bytes().fill((byte) 0);
        for (Extent extent : extents) {
          long from = Math.max(start, extent.fileOffset());
          long until = Math.min(start + block.lengthBytes(), extent.end());
          if (from < until) {
            cache.read(
                extent.block(),
                extent.blockOffset() + (int) (from - extent.fileOffset()),
                bytes.asSlice(from - start, until - from),
                BlockCache.Intent.STREAM,
                Retention.Plain.DISPOSABLE);
          }
        }
        blocks.upload(block, bytes);
        cache.written(block.key(names.of(block.sliceId())), bytes, Retention.Plain.DISPOSABLE);
      }
    }
  }

  /**
   * Waits briefly for a running compaction, because stopping it would leak its objects until the
   * next {@code gc}.
   */
  @Override
  public void close() {
    workers.awaitIdle(Duration.ofSeconds(10));
    workers.close();
  }
}
