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
import io.larder.backend.volume.meta.SettingsStore;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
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
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One writing client's session. It renews the lease, hands out inode numbers and slice ids, and
 * frees what the client deletes. The client's locks and unlinked open files last as long as the
 * lease.
 *
 * <p>It also ends the expired sessions of other clients, but only after two punctual heartbeats of
 * its own, because an outage of the metadata engine may make every lease expire.
 */
public final class Session implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Session.class);
  private static final int HEARTBEATS_PER_LEASE = 5;
  private static final int MAX_QUEUED_DISCARDS = 10_000;
  private static final Duration DISCARD_DELAY = Duration.ofSeconds(3);
  private static final Duration END_TIMEOUT = Duration.ofSeconds(10);

  /** Is notified when a chunk has gained records. */
  public interface GrowthListener {
    void chunkGrew(long inode, long index, int records);
  }

  private final Environment env;
  private final MetaWriter.Context context;
  private final SettingsStore settings;
  private final MetaWriter writer;
  private final TreeWriter tree;
  private final DataWriter data;
  private final SessionWriter sessions;
  private final SessionRegistry.Info info;
  private final IdAllocator inodes;
  private final IdAllocator slices;
  private final SliceDeleter deleter;
  private final Duration heartbeatPeriod;
  private final Duration lease;
  private final boolean endsExpiredSessions;
  private final BoundedExecutor discards;
  private final BoundedExecutor sessionReaper;

  /**
   * Files that could not be discarded, and are retried at the next heartbeat. The set is bounded,
   * because no file can be unlinked while the metadata engine is down.
   */
  private final Set<Long> failedDiscards = ConcurrentHashMap.newKeySet();

  private final Periodic heartbeatTask;
  private volatile GrowthListener growthListener = (_, _, _) -> {};
  private volatile Consumer<SliceRef> freedListener = _ -> {};
  private volatile long lastHeartbeatNanos;
  private volatile Optional<String> refusal = Optional.empty();
  private final AtomicLong term = new AtomicLong(1);
  private int punctualHeartbeats;

  /**
   * Begins a new session, or resumes the session {@code earlier} of a previous server.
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
    this.sessionReaper = new BoundedExecutor(env, "session-sweep", 1, 1);
    Incarnations incarnations = volume.incarnations();
    long id = earlier.orElseGet(() -> incarnations.reserve(VolumeCounter.SESSION, 1));
    heartbeatPeriod = options.get(Settings.HEARTBEAT);
    // The lease outlasts an outage by several heartbeats, because the outage may begin just before
    // a heartbeat, and other clients may reconnect first.
    lease =
        heartbeatPeriod
            .multipliedBy(HEARTBEATS_PER_LEASE)
            .plus(options.get(Settings.OUTAGE_TIMEOUT));
    endsExpiredSessions = !options.get(Settings.NO_BGJOB);
    context =
        new MetaWriter.Context(volume::settings, incarnations.known().id().generation(), id, lease);
    writer = volume.engine().writer(context);
    settings = volume.failFastEngine().settings();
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
    lastHeartbeatNanos = env.nanoTime();
    if (earlier.isEmpty()) {
      var _ = sessions.renew(info);
    } else {
      volume.engine().requirePrimary();
      if (!writer.sessions(data).renew(info).wasListed()) {
        warnOfExpiry();
      }
    }
    volume.engine().requirePrimary();
    heartbeatTask = env.every("heartbeat", heartbeatPeriod, this::sendHeartbeat);
  }

  private final class FollowUpWork implements DataWriter.CommitListener {
    @Override
    public void freed(List<SliceRef> freed) {
      freed.forEach(freedListener);
      freed.forEach(slice -> deleter.deleteSoon(slice, () -> data.forget(List.of(slice), true)));
    }

    @Override
    public void chunkGrew(long inode, long index, int records) {
      growthListener.chunkGrew(inode, index, records);
    }
  }

  private void sendHeartbeat() {
    long now = env.nanoTime();
    SessionWriter.Heartbeat renewal = renew();
    if (!renewal.wasListed()) {
      warnOfExpiry();
    }
    if (!renewal.wasListed() || term().isEmpty()) {
      term.incrementAndGet();
    }
    for (long inode : List.copyOf(failedDiscards)) {
      failedDiscards.remove(inode);
      offerDiscard(inode);
    }
    // After an outage all leases may have expired, so give the other clients time to renew theirs.
    punctualHeartbeats =
        now - lastHeartbeatNanos < 2 * heartbeatPeriod.toNanos() ? punctualHeartbeats + 1 : 0;
    lastHeartbeatNanos = now;
    if (endsExpiredSessions && punctualHeartbeats >= 2 && !renewal.expired().isEmpty()) {
      sessionReaper.offer(() -> renewal.expired().forEach(sessions::end));
    }
  }

  private SessionWriter.Heartbeat renew() {
    try {
      SessionWriter.Heartbeat renewal = sessions.renew(info);
      refusal = Optional.empty();
      return renewal;
    } catch (LarderException e) {
      // A password that is being rotated makes the read fail too, and counts as an outage.
      if (!e.reason().isOutage()
          && e.reason() != Reason.WRONG_VOLUME
          && settings.find().isPresent()) {
        refusal = Optional.ofNullable(e.getMessage());
      }
      throw e;
    }
  }

  private void warnOfExpiry() {
    LOG.warn(
        "the lease of session {} ran out; its locks and its unlinked open files are gone", id());
  }

  /**
   * Returns a positive number that changes whenever the lease may have been lost, or empty while
   * the lease has expired.
   */
  public OptionalLong term() {
    return env.nanoTime() - lastHeartbeatNanos < lease.toNanos()
        ? OptionalLong.of(term.get())
        : OptionalLong.empty();
  }

  public long id() {
    return context.session();
  }

  /** Why the last heartbeat failed, if the metadata engine was answering other calls. */
  Optional<String> refusal() {
    return refusal;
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
    growthListener = listener;
  }

  /** Sets the listener that is notified of each slice that nothing refers to any more. */
  public void onFreed(Consumer<SliceRef> listener) {
    freedListener = listener;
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

  /** Deletes a file that has no link, in the background. It blocks only if the queue is full. */
  public void discard(long inode) {
    discards.put(() -> tryDiscard(inode));
  }

  /**
   * As {@link #discard}, after a few seconds. The number of waiting files is bounded by how many
   * the engine can unlink in that time.
   */
  public void discardLater(long inode) {
    var _ = env.after(DISCARD_DELAY, () -> offerDiscard(inode));
  }

  private void offerDiscard(long inode) {
    if (!discards.offer(() -> tryDiscard(inode))) {
      failedDiscards.add(inode);
    }
  }

  private void tryDiscard(long inode) {
    try {
      data.discard(id(), inode);
    } catch (LarderException e) {
      failedDiscards.add(inode);
      throw e;
    }
  }

  /** Deletes a slice that never became part of a file. */
  public void abandon(SliceRef slice) {
    freedListener.accept(slice);
    deleter.deleteSoon(slice, () -> {});
  }

  /**
   * Waits until all queued discards and deletions have been attempted. Returns false if either
   * queue exceeds the timeout.
   */
  public boolean awaitFreed(Duration timeout) {
    return discards.awaitIdle(timeout) && deleter.awaitIdle(timeout);
  }

  /**
   * Releases everything that the session holds. Other clients later clean up whatever fails now.
   */
  public void end() {
    heartbeatTask.close();
    try {
      discards.awaitIdle(END_TIMEOUT);
      sessions.end(id());
      deleter.awaitIdle(END_TIMEOUT);
    } catch (LarderException e) {
      LOG.warn("session {} is left to run out: {}", id(), e.getMessage());
    }
  }

  /** Stops renewing the lease without ending the session, so that a successor can resume it. */
  @Override
  public void close() {
    heartbeatTask.close();
    sessionReaper.close();
    discards.close();
    deleter.close();
  }
}
