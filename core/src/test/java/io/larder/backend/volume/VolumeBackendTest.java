package io.larder.backend.volume;

import io.larder.backend.memory.BackendContract;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.Caches;
import io.larder.cache.DiskCache;
import io.larder.cache.Peers;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.os.buffer.BufferPool;
import io.larder.testkit.TestVolume;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;

/** Runs the back ends' contract against a volume on a real Redis and a real S3 server. */
@Tag("slow")
class VolumeBackendTest extends BackendContract {
  private static final Environment ENV = Environment.SYSTEM;

  private final TestVolume stored =
      TestVolume.unformatted().format("--trash-days=0", "--block-size=" + BLOCK_BYTES / 1024);
  private final Deque<Runnable> closers = new ArrayDeque<>();

  @Override
  protected Client connect() {
    Options options = Options.NONE;
    var metrics = new Metrics();
    Volume volume =
        Volume.open(ENV, Access.of(Map.of("metaurl", stored.metaUrl()), false), options);
    var blocks = new BlockStore(ENV, volume, new BufferPool(ENV, 0), options, metrics);
    var origin = new VolumeOrigin(blocks, () -> {});
    DiskCache disk = Caches.open(List.of(), 0, metrics);
    var pool = new BufferPool(ENV, 8 << 20);
    var cache = new BlockCache(ENV, pool, disk, Peers.NONE, origin, BLOCK_BYTES, options, metrics);
    var staleness = new StalenessDetector(ENV, volume, options);
    RecoveryState state = RecoveryState.ephemeral();
    MetadataReader metadata = staleness.bind(state, /* isTakeOver= */ false);
    var staging = new Staging(ENV, blocks, staleness, options, metrics);
    var parts = new VolumeWriter.Parts(volume, blocks, cache, staging, staleness);
    var writer = new VolumeWriter(ENV, parts, state, "/mnt", options, metrics);
    List.<Runnable>of(volume::close, disk::close, cache::close, staging::close, writer::close)
        .forEach(closers::push);
    return new Client(metadata, writer.writableBackend(), origin);
  }

  @AfterEach
  void close() {
    closers.forEach(Runnable::run);
  }
}
