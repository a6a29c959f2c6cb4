package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.buffer.BufferPool;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.lock.HeldLocks;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.recovery.WriteLog;
import io.larder.vfs.spi.SliceWriter;
import io.larder.vfs.spi.UploadPolicy;
import io.larder.vfs.spi.WriteFailureListener;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongFunction;

/**
 * The resources that all {@link FileWriter}s of a mount share: the write buffers, the upload
 * threads, and the timer that seals idle slices.
 */
public final class Uploader implements AutoCloseable {
  private static final Duration SEAL_EVERY = Duration.ofMillis(200);
  private static final Duration TRIM_EVERY = Duration.ofSeconds(2);
  private static final Duration BUFFER_POLL = Duration.ofMillis(20);

  /**
   * How long a write waits for a buffer if slices cannot be sealed early. Memory is then freed only
   * when another file's writer fills a part or closes its file, which may never happen. The write
   * then goes to a scratch file.
   */
  private static final Duration UNSEALABLE_BUFFER_TIMEOUT = Duration.ofMillis(500);

  private final Environment env;
  private final SliceWriter slices;
  private final UploadPolicy policy;
  private final RecoveryState recovery;
  private final BlockCache cache;
  private final PathRules rules;
  private final HeldLocks locks;
  private final Duration bufferTimeout;
  private final WriteBuffers buffers;
  private final ExecutorService threads;

  /** The writers that have pending slices, oldest first. */
  private final Set<FileWriter> busy = Collections.synchronizedSet(new LinkedHashSet<>());

  private final AtomicLong uploadingBytes = new AtomicLong();
  private final Counter failures;
  private final Periodic sealTimer;
  private final Periodic trimTimer;
  private volatile WriteFailureListener failureListener = (_, _) -> "";

  public Uploader(
      Environment env,
      SliceWriter slices,
      RecoveryState recovery,
      BlockCache cache,
      PathRules rules,
      HeldLocks locks,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.locks = locks;
    this.policy = slices.uploadPolicy();
    // Uploads fail at their own deadline, and so free their buffers before this timeout ends.
    this.bufferTimeout =
        policy.allowsEarlySealing()
            ? options
                .get(Settings.OUTAGE_TIMEOUT)
                .plus(options.get(Settings.PUT_TIMEOUT))
                .multipliedBy(2)
            : UNSEALABLE_BUFFER_TIMEOUT;
    this.cache = cache;
    this.rules = rules;
    this.slices = slices;
    this.recovery = recovery;
    this.buffers = new WriteBuffers(env, cache, recovery.writes().cells());
    this.threads = env.pool("upload", options.get(Settings.MAX_UPLOADS));
    this.failures = metrics.counter(Metric.WRITE_FAILURES);
    metrics.gauge(Metric.WRITE_BUFFERED_BYTES, buffers::usedBytes);
    this.sealTimer = env.every("flush", SEAL_EVERY, this::sealOld);
    this.trimTimer = env.every("write-trim", TRIM_EVERY, buffers::trim);
  }

  UploadPolicy policy() {
    return policy;
  }

  boolean isUploading() {
    return uploadingBytes.get() > 0;
  }

  SliceWriter slices() {
    return slices;
  }

  /** Stores a block, and offers it to the cache if its key is final. The bytes are borrowed. */
  BlockKey store(SliceWriter.BlockPosition position, MemorySegment bytes) {
    BlockKey key = slices.store(position, bytes);
    if (policy.hasFinalBlockKeys()) {
      cache.written(key, bytes, rules.forWriting(position.inode()));
    }
    return key;
  }

  RecoveryState recovery() {
    return recovery;
  }

  public HeldLocks locks() {
    return locks;
  }

  Duration bufferTimeout() {
    return bufferTimeout;
  }

  boolean isClosed() {
    return threads.isShutdown();
  }

  WriteBuffers buffers() {
    return buffers;
  }

  void setBusy(FileWriter writer, boolean isBusy) {
    if (isBusy) {
      busy.add(writer);
    } else {
      busy.remove(writer);
    }
  }

  private void sealOld() {
    if (policy.allowsEarlySealing()) {
      List.copyOf(busy).forEach(FileWriter::sealOld);
    }
  }

  public void setFailureListener(WriteFailureListener listener) {
    failureListener = listener;
  }

  /** Returns the listener's addition to the log. */
  String recordFailure(long inode, LarderException cause) {
    failures.increment();
    return failureListener.onFailure(inode, cause);
  }

  /**
   * Runs a task on an upload thread. The queue needs no bound of its own, because the buffers that
   * its tasks hold are limited.
   */
  void submit(int bytes, Runnable task) {
    uploadingBytes.addAndGet(bytes);
    threads.execute(
        () -> {
          try {
            task.run();
          } finally {
            uploadingBytes.addAndGet(-bytes);
          }
        });
  }

  /**
   * Waits briefly for a buffer. Only uploads free buffers, so if few are in progress, this seals
   * all slices to upload their partly filled blocks too.
   */
  void awaitFreeBuffer() {
    if (policy.allowsEarlySealing() && uploadingBytes.get() < buffers.limitBytes() / 4) {
      List.copyOf(busy).forEach(FileWriter::sealAll);
    }
    buffers.awaitAny(BUFFER_POLL);
  }

  /** Passes the slices that a predecessor left unstored to the writers of their files. */
  public void recover(LongFunction<FileWriter> writers) {
    WriteLog.Recovered recovered =
        recovery.writes().recover(slices.blockBytes(), BufferPool::roundUp);
    var commits = new HashMap<Long, WriteLog.Commit>();
    recovered.commits().forEach(commit -> commits.put(commit.inode(), commit));
    var slicesByInode = new LinkedHashMap<Long, List<PendingSlice>>();
    for (WriteLog.RecoveredSlice slice : recovered.slices()) {
      slicesByInode
          .computeIfAbsent(slice.inode(), _ -> new ArrayList<>())
          .add(new PendingSlice(env, slice, slices, buffers));
    }
    slicesByInode.forEach(
        (inode, fileSlices) -> writers.apply(inode).recover(fileSlices, commits.remove(inode)));
    commits.values().forEach(recovery.writes()::end);
  }

  /** Stores all pending writes. Failures are left for the files' handles to report. */
  public void flushAll() {
    List.copyOf(busy).forEach(FileWriter::sealAll);
    List.copyOf(busy).forEach(FileWriter::awaitStored);
  }

  @Override
  public void close() {
    sealTimer.close();
    trimTimer.close();
    threads.shutdownNow();
  }
}
