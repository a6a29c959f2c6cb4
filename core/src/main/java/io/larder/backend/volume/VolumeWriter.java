package io.larder.backend.volume;

import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.maintenance.Compactor;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.Staleness;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.SliceWriter;
import io.larder.vfs.spi.WritableBackend;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Holds what a writable mount needs beyond a read-only one: a session, the upload of blocks,
 * compaction and periodic cleanup.
 */
public final class VolumeWriter implements SliceWriter, AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeWriter.class);

  private static final Duration DRAIN_POLL = Duration.ofMillis(100);
  private static final int POLLS_PER_LINE = 50;

  /** The parts that a writable mount shares with the read path. */
  record Parts(
      Volume volume,
      BlockStore blocks,
      BlockCache cache,
      Staging staging,
      StalenessDetector staleness) {}

  private final Environment env;
  private final Parts parts;

  private final int blockBytes;
  private final boolean writeback;
  private final Session session;
  private final Compactor compactor;
  private final CacheRelease release;
  private final Periodic cleanupTask;

  VolumeWriter(
      Environment env,
      Parts parts,
      RecoveryState recoveryState,
      String mountPoint,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.parts = parts;

    Volume volume = parts.volume();
    blockBytes = volume.settings().blockBytes();
    writeback = options.get(Settings.WRITEBACK);
    String generation = volume.incarnations().known().id().generation();
    if (recoveryState.session().isEmpty()) {
      volume.failFastEngine().settings().requireNoEviction();
    }
    if (recoveryState.hasGeneration() && !recoveryState.isOfGeneration(generation)) {
      throw Staleness.OF_RESTORED_VOLUME.asFailure();
    }
    session =
        new Session(
            env,
            volume,
            recoveryState.session(),
            mountPoint,
            options,
            block -> {
              parts.staleness().requireMetadata();
              parts.staging().cancel(block);
              parts.blocks().delete(block);
            });
    recoveryState.recordSession(session.id());
    compactor = new Compactor(env, volume, session, parts.blocks(), parts.cache(), metrics);
    session.onGrowth(compactor::chunkGrew);
    release = new CacheRelease(env, volume, parts.cache());
    session.onFreed(release::freed);
    var cleanup = new PeriodicCleanup(env, volume, session);
    cleanupTask =
        options.get(Settings.NO_BGJOB)
            ? () -> {}
            : env.everyUntilInterrupted(
                "sweep", PeriodicCleanup.checkPeriod(options), cleanup::runDue);
    metrics.gauge(Metric.DELETIONS_QUEUED, session.deleter()::queued);
  }

  public WritableBackend writableBackend() {
    var metadataWriter =
        new VolumeMetadataWriter(env, session, release, parts.volume().settings().hasAcls());
    return new WritableBackend(metadataWriter, this, metadataWriter);
  }

  @Override
  public int blockBytes() {
    return blockBytes;
  }

  @Override
  public long newSlice() {
    return session.newSlice();
  }

  @Override
  public BlockKey store(BlockPosition place, MemorySegment bytes) {
    parts.staleness().requireMetadata();
    var block = new SliceBlock(place.sliceId(), place.index(), (int) bytes.byteSize());
    String incarnation = parts.volume().incarnations().known().of(place.sliceId());
    BlockKey key = block.key(incarnation);
    // The previous server may have staged this block just before it exited.
    if (!parts.staging().holds(key)
        && (!writeback || !parts.staging().stage(block, incarnation, bytes))) {
      parts.blocks().upload(block, bytes);
    }
    return key;
  }

  @Override
  public BlockKey keyOf(long sliceId, int index, int lengthBytes) {
    return new SliceBlock(sliceId, index, lengthBytes)
        .key(parts.volume().incarnations().known().of(sliceId));
  }

  @Override
  public void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held) {
    try {
      session.data().commit(id, inode, slices, modified, held);
    } catch (LarderException e) {
      // The caller abandons the slices next, and that must delete nothing.
      throw e.reason() == Reason.WRONG_VOLUME ? parts.staleness().recordOtherGeneration() : e;
    }
  }

  @Override
  public boolean isStillStored(UploadedSlice slice) {
    return SliceBlock.allOf(slice.sliceId(), slice.lengthBytes(), blockBytes).stream()
        .allMatch(
            block ->
                parts.staging().holds(keyOf(block.sliceId(), block.index(), block.lengthBytes()))
                    || parts.blocks().exists(block));
  }

  @Override
  public void abandon(long sliceId, int lengthBytes) {
    session.abandon(new SliceRef(sliceId, lengthBytes));
  }

  @Override
  public void suggestCompaction(long inode, long chunkIndex) {
    compactor.compactSoon(inode, chunkIndex);
  }

  /** Returns why the mount can no longer change anything, although Redis answers. */
  Optional<String> whyUnwritable() {
    return parts
        .volume()
        .settings()
        .readOnlyBecause()
        .or(() -> session.refusal().map(why -> "the mount's session cannot be renewed: " + why));
  }

  /** Ends the session of a mount that has failed to start. */
  public void endSession() {
    session.end();
  }

  /**
   * Runs after the unmount. It ends the session, and waits without a time limit until all staged
   * blocks are uploaded.
   */
  public void finish() {
    cleanupTask.close();
    compactor.close();
    session.end();
    Staging.Backlog left = parts.staging().expediteUploads();
    for (int polls = 0; left.blocks() > 0; polls++) {
      if (polls % POLLS_PER_LINE == 0) {
        LOG.info("unmounted, and waiting to upload {}", left);
      }
      env.sleep(DRAIN_POLL);
      left = parts.staging().expediteUploads();
    }
  }

  @Override
  public void close() {
    cleanupTask.close();
    compactor.close();
    session.close();
    release.close();
  }
}
