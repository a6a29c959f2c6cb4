package io.larder.backend.volume;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.maintenance.SliceDeleter;
import io.larder.backend.volume.meta.DataWriter;
import io.larder.backend.volume.meta.IdAllocator;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.backend.volume.meta.SessionRegistry;
import io.larder.backend.volume.meta.SessionWriter;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.Posix;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.time.Duration;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One client's right to change a volume: its id and lease, the numbers that it has reserved, and
 * the freeing of what it deletes. Locks and unlinked open files last as long as the lease is
 * renewed.
 */
public final class Session implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Session.class);
  private static final int HEARTBEATS_PER_LEASE = 5;
  private static final int MAX_QUEUED_DISCARDS = 10_000;
  private static final Duration LINGER = Duration.ofSeconds(3);
  private static final Duration END_PATIENCE = Duration.ofSeconds(10);

  /** Hears of a chunk that has got more records. */
  public interface GrowthListener {
    void chunkGrew(long inode, long index, int records);
  }

  private final Environment env;
  private final MetaWriter.Context context;
  private final MetaWriter writer;
  private final TreeWriter tree;
  private final DataWriter data;
  private final SessionWriter sessions;
  private final SessionRegistry.Info info;
  private final IdAllocator inodes;
  private final IdAllocator slices;
  private final SliceDeleter deleter;
  private final Duration heartbeat;
  private final Duration lease;
  private final boolean endsOthers;
  private final BoundedExecutor discards;
  private final BoundedExecutor burials;

  /**
   * Files whose discarding failed. No more come while Redis is away, as no file can be unlinked.
   */
  private final Set<Long> overdue = ConcurrentHashMap.newKeySet();

  private final Periodic beating;
  private volatile GrowthListener growth = (_, _, _) -> {};
  private volatile Consumer<SliceRef> whenFreed = _ -> {};
  private volatile long lastBeatNanos;
  private final AtomicLong term = new AtomicLong(1);
  private int steadyBeats;

  /**
   * Begins a session, or goes on with {@code earlier}.
   *
   * @param deletion deletes one block that nothing refers to
   */
  public Session(
      Environment env,
      Volume volume,
      OptionalLong earlier,
      String mountPoint,
      Options options,
      Consumer<SliceBlock> deletion) {
    this.env = env;
    this.discards = new BoundedExecutor(env, "discard", 2, MAX_QUEUED_DISCARDS);
    this.burials = new BoundedExecutor(env, "session-sweep", 1, 1);
    Incarnations incarnations = volume.incarnations();
    long id = earlier.orElseGet(() -> incarnations.reserve(VolumeCounter.SESSION, 1));
    heartbeat = options.get(Settings.HEARTBEAT);
    // An outage may begin just before a heartbeat, and the others may see its end first.
    lease = heartbeat.multipliedBy(HEARTBEATS_PER_LEASE).plus(options.get(Settings.OUTAGE_TIMEOUT));
    endsOthers = !options.get(Settings.NO_BGJOB);
    context =
        new MetaWriter.Context(volume::settings, incarnations.known().id().generation(), id, lease);
    writer = volume.engine().writer(context);
    tree = writer.tree();
    deleter =
        new SliceDeleter(
            env, deletion, volume.settings().blockBytes(), options.get(Settings.MAX_DELETES));
    data = writer.data(new FollowUpWork());
    // A heartbeat fails fast, because the next one follows soon.
    sessions = volume.failFastEngine().writer(context).sessions(data);
    inodes = new IdAllocator(incarnations, VolumeCounter.INODE);
    slices = new IdAllocator(incarnations, VolumeCounter.SLICE);
    info =
        new SessionRegistry.Info(
            "larder " + Version.CURRENT,
            Posix.hostName(),
            mountPoint,
            env.now().toString(),
            ProcessHandle.current().pid(),
            lease.toSeconds());
    lastBeatNanos = env.nanoTime();
    if (earlier.isEmpty()) {
      var _ = sessions.renew(info);
    } else {
      volume.engine().requirePrimary();
      if (!writer.sessions(data).renew(info).wasListed()) {
        warnOfExpiry();
      }
    }
    volume.engine().requirePrimary();
    beating = env.every("heartbeat", heartbeat, this::beat);
  }

  private final class FollowUpWork implements DataWriter.CommitListener {
    @Override
    public void freed(List<SliceRef> freed) {
      freed.forEach(whenFreed);
      freed.forEach(slice -> deleter.deleteSoon(slice, () -> data.forget(List.of(slice), true)));
    }

    @Override
    public void chunkGrew(long inode, long index, int records) {
      growth.chunkGrew(inode, index, records);
    }
  }

  private void beat() {
    long now = env.nanoTime();
    SessionWriter.Heartbeat beat = sessions.renew(info);
    if (!beat.wasListed()) {
      warnOfExpiry();
    }
    if (!beat.wasListed() || term().isEmpty()) {
      term.incrementAndGet();
    }
    for (long inode : List.copyOf(overdue)) {
      overdue.remove(inode);
      offerDiscard(inode);
    }
    // After an outage of Redis every lease has run out. The others get time to renew theirs.
    steadyBeats = now - lastBeatNanos < 2 * heartbeat.toNanos() ? steadyBeats + 1 : 0;
    lastBeatNanos = now;
    if (endsOthers && steadyBeats >= 2 && !beat.expired().isEmpty()) {
      burials.offer(() -> beat.expired().forEach(sessions::end));
    }
  }

  private void warnOfExpiry() {
    LOG.warn(
        "the lease of session {} ran out; its locks and its unlinked open files are gone", id());
  }

  /**
   * A number above 0 that changes whenever the lease may have been lost; none while it has run out.
   */
  public OptionalLong term() {
    return env.nanoTime() - lastBeatNanos < lease.toNanos()
        ? OptionalLong.of(term.get())
        : OptionalLong.empty();
  }

  public long id() {
    return context.session();
  }

  /** The generation of the volume in which this session began. */
  public String generation() {
    return context.generation();
  }

  public MetaWriter writer() {
    return writer;
  }

  public TreeWriter tree() {
    return tree;
  }

  public DataWriter data() {
    return data;
  }

  public SliceDeleter deleter() {
    return deleter;
  }

  public void onGrowth(GrowthListener listener) {
    growth = listener;
  }

  /** The listener hears of each slice that nothing refers to any more. */
  public void onFreed(Consumer<SliceRef> listener) {
    whenFreed = listener;
  }

  /**
   * Removes a name. A regular file that loses its last link is discarded, whether or not it is
   * open.
   */
  public void removeAndDiscard(long directory, Name name, boolean isDirectory) {
    tree.remove(null, directory, name, isDirectory).stream()
        .filter(node -> node.type() == FileType.FILE && node.links() == 0)
        .forEach(file -> discard(file.inode()));
  }

  public long newInode() {
    return inodes.next();
  }

  public long newSlice() {
    return slices.next();
  }

  public List<Long> unlinkedFiles() {
    return sessions.unlinkedFiles();
  }

  /** Lets a file with no link go. It waits only if many others are waiting already. */
  public void discard(long inode) {
    discards.put(() -> tryDiscard(inode));
  }

  /**
   * As {@link #discard}, after a few seconds. No more can be waiting than Redis can unlink in that
   * time.
   */
  public void discardLater(long inode) {
    var _ = env.after(LINGER, () -> offerDiscard(inode));
  }

  private void offerDiscard(long inode) {
    if (!discards.offer(() -> tryDiscard(inode))) {
      overdue.add(inode);
    }
  }

  private void tryDiscard(long inode) {
    try {
      data.discard(id(), inode);
    } catch (LarderException e) {
      overdue.add(inode);
      throw e;
    }
  }

  /** Deletes a slice that never became part of a file. */
  public void abandon(SliceRef slice) {
    whenFreed.accept(slice);
    deleter.deleteSoon(slice, () -> {});
  }

  /** Returns whether all that was to be freed has been tried, within the time for each step. */
  public boolean awaitFreed(Duration patience) {
    return discards.awaitIdle(patience) && deleter.awaitIdle(patience);
  }

  /** Gives up all that the session holds. What cannot be done now, other clients do later. */
  public void end() {
    beating.close();
    try {
      discards.awaitIdle(END_PATIENCE);
      sessions.end(id());
      deleter.awaitIdle(END_PATIENCE);
    } catch (LarderException e) {
      LOG.warn("session {} is left to run out: {}", id(), e.getMessage());
    }
  }

  /** Stops renewing the lease, which a successor may go on with. */
  @Override
  public void close() {
    beating.close();
    burials.close();
    discards.close();
    deleter.close();
  }
}
