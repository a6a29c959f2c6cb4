package io.larder.volume;

import io.larder.base.Backoff;
import io.larder.base.LarderException;
import io.larder.base.Metrics;
import io.larder.base.Reason;
import io.larder.buffer.Buffer;
import io.larder.buffer.BufferPool;
import io.larder.cache.BlockKey;
import io.larder.cache.Origin;
import io.larder.store.ObjectStore;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Downloads a volume's blocks from its object store. */
public final class VolumeOrigin implements Origin {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeOrigin.class);
  private static final Duration BUFFER_PATIENCE = Duration.ofMinutes(2);

  private final ObjectStore store;
  private final String volumeName;
  private final boolean hashPrefix;
  private final Optional<Compression> compression;
  private final BufferPool compressed;
  private final int retries;
  private final Counter bytes;
  private final Counter requests;
  private final Counter errors;

  /**
   * {@code compressed} holds blocks until they are expanded. It is apart from the pool of {@code
   * into}, or every download could hold one buffer and wait for a second.
   */
  public VolumeOrigin(Volume volume, BufferPool compressed, int retries, Metrics metrics) {
    this.store = volume.store();
    this.volumeName = volume.settings().name();
    this.hashPrefix = volume.settings().hashPrefix();
    this.compression = Compression.named(volume.settings().compression());
    this.compressed = compressed;
    this.retries = retries;
    bytes = metrics.counter("store.downloaded.bytes", "Bytes received from the object store.");
    requests = metrics.counter("store.requests", "Requests for blocks to the object store.");
    errors = metrics.counter("store.errors", "Requests for blocks that failed.");
  }

  @Override
  public boolean readsRanges() {
    return compression.isEmpty();
  }

  public long downloadedBytes() {
    return (long) bytes.count();
  }

  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    String object = SliceBlock.of(key).objectKey(volumeName, hashPrefix);
    var backoff = new Backoff(retries);
    // Damage on the way passes, and damage at rest does not: one more attempt tells which.
    var afterDamage = new Backoff(Math.min(1, retries));
    while (true) {
      try {
        requests.increment();
        bytes.increment(
            (double)
                (into.byteSize() < key.lengthBytes()
                    ? getRange(object, offset, into)
                    : getWhole(object, into)));
        return;
      } catch (LarderException e) {
        errors.increment();
        LOG.debug(e.getMessage());
        switch (e.reason()) {
          case STORE_UNAVAILABLE -> backoff.pauseOrThrow(e);
          case CORRUPT -> afterDamage.pauseOrThrow(e);
          default -> throw e;
        }
      }
    }
  }

  private long getRange(String object, int offset, MemorySegment into) {
    store.getRange(object, offset, into);
    return into.byteSize();
  }

  private long getWhole(String object, MemorySegment into) {
    if (compression.isEmpty()) {
      return check(object, store.get(object, into), into);
    }
    try (Buffer buffer =
        compressed.acquire(Compression.maxStoredBytes((int) into.byteSize()), BUFFER_PATIENCE)) {
      MemorySegment stored = buffer.bytes().asSlice(0, store.get(object, buffer.bytes()));
      check(object, compression.get().expand(stored.asByteBuffer(), into.asByteBuffer()), into);
      return stored.byteSize();
    }
  }

  private long check(String object, long lengthBytes, MemorySegment into) {
    if (lengthBytes != into.byteSize()) {
      throw new LarderException(
          Reason.CORRUPT,
          "the object " + object + " in " + store + " is damaged or has the wrong length");
    }
    return lengthBytes;
  }
}
