package io.larder.vfs.write;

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
 * What the writers of all files share: memory, the threads that upload, and the clock that flushes.
 */
public final class Uploader implements AutoCloseable {
  private static final Duration TICK = Duration.ofMillis(200);
  private static final Duration TRIM_EVERY = Duration.ofSeconds(2);
  private static final Duration ROOM_POLL = Duration.ofMillis(20);

  /** For memory that only another file's writer can free, by filling a part or closing. */
  private static final Duration WHOLE_FILE_PATIENCE = Duration.ofSeconds(20);

  private final Environment env;
  private final SliceWriter sink;
  private final UploadPolicy policy;
  private final RecoveryState journal;
  private final BlockCache cache;
  private final PathRules rules;
  private final HeldLocks locks;
  private final Duration roomPatience;
  private final WriteBuffers memory;
  private final ExecutorService threads;

  /** The writers that have slices, oldest first. */
  private final Set<FileWriter> busy = Collections.synchronizedSet(new LinkedHashSet<>());

  private final AtomicLong sendingBytes = new AtomicLong();
  private final Counter failures;
  private final Periodic clock;
  private final Periodic trimming;

  public Uploader(
      Environment env,
      SliceWriter sink,
      RecoveryState journal,
      BlockCache cache,
      PathRules rules,
      HeldLocks locks,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.locks = locks;
    this.policy = sink.uploadPolicy();
    // Uploads give up at the deadline, and so free their memory before this.
    this.roomPatience =
        policy.allowsEarlySealing()
            ? options
                .get(Settings.OUTAGE_TIMEOUT)
                .plus(options.get(Settings.PUT_TIMEOUT))
                .multipliedBy(2)
            : WHOLE_FILE_PATIENCE;
    this.cache = cache;
    this.rules = rules;
    this.sink = sink;
    this.journal = journal;
    this.memory = new WriteBuffers(env, cache, journal.writes().cells());
    this.threads = env.pool("upload", options.get(Settings.MAX_UPLOADS));
    this.failures = metrics.counter(Metric.WRITE_FAILURES);
    metrics.gauge(Metric.WRITE_BUFFERED_BYTES, memory::usedBytes);
    this.clock = env.every("flush", TICK, this::sealOld);
    this.trimming = env.every("write-trim", TRIM_EVERY, memory::trim);
  }

  UploadPolicy policy() {
    return policy;
  }

  boolean isSending() {
    return sendingBytes.get() > 0;
  }

  SliceWriter sink() {
    return sink;
  }

  /** Makes a block durable, and offers it to the cache. The bytes are borrowed. */
  BlockKey store(SliceWriter.Place place, MemorySegment bytes) {
    BlockKey key = sink.store(place, bytes);
    if (policy.hasFinalBlockKeys()) {
      cache.written(key, bytes, rules.forWriting(place.inode()));
    }
    return key;
  }

  RecoveryState journal() {
    return journal;
  }

  public HeldLocks locks() {
    return locks;
  }

  Duration roomPatience() {
    return roomPatience;
  }

  boolean isClosed() {
    return threads.isShutdown();
  }

  WriteBuffers memory() {
    return memory;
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

  void countFailure() {
    failures.increment();
  }

  /** The queue is bounded by the memory that its tasks hold. */
  void send(int bytes, Runnable task) {
    sendingBytes.addAndGet(bytes);
    threads.execute(
        () -> {
          try {
            task.run();
          } finally {
            sendingBytes.addAndGet(-bytes);
          }
        });
  }

  /** Memory comes back only through uploads, so if few are under way, part-filled blocks go too. */
  void awaitRoom() {
    if (policy.allowsEarlySealing() && sendingBytes.get() < memory.limitBytes() / 4) {
      List.copyOf(busy).forEach(FileWriter::sealAll);
    }
    memory.awaitAny(ROOM_POLL);
  }

  /** Gives each file's writer what a predecessor had not stored. */
  public void inherit(LongFunction<FileWriter> writers) {
    WriteLog.Inheritance left = journal.writes().inherit(sink.blockBytes(), BufferPool::roundUp);
    var commits = new HashMap<Long, WriteLog.Commit>();
    left.commits().forEach(commit -> commits.put(commit.inode(), commit));
    var slices = new LinkedHashMap<Long, List<PendingSlice>>();
    for (WriteLog.Left slice : left.slices()) {
      slices
          .computeIfAbsent(slice.inode(), _ -> new ArrayList<>())
          .add(new PendingSlice(env, slice, sink, memory));
    }
    slices.forEach((inode, own) -> writers.apply(inode).inherit(own, commits.remove(inode)));
    commits.values().forEach(journal.writes()::end);
  }

  /** Failures are left for the files' handles to report. */
  public void flushAll() {
    List.copyOf(busy).forEach(FileWriter::sealAll);
    List.copyOf(busy).forEach(FileWriter::awaitStored);
  }

  @Override
  public void close() {
    clock.close();
    trimming.close();
    threads.shutdownNow();
  }
}
