package io.larder.fuse.claims;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;
import static java.util.Objects.requireNonNullElseGet;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.WaitTimes;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimChannel;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ExceededQuota;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.StringJoiner;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * Counts each claim's reads and writes, names it in the log, and reports the quotas that it
 * exceeds. It does nothing until a node plugin has sent the mount's claims.
 *
 * <p>A request does not say through which bind mount it came. If the mount has several claims, the
 * pod of the thread that opened the file decides, or that of the calling thread if no open was
 * seen. If that pod has several claims or is not known, the file's directory decides.
 *
 * <p>A request never waits for the metadata engine on this account, and only briefly for the
 * plugin. What cannot be attributed at once is added up, and settled by a background thread.
 */
public final class ClaimAccounting implements ClaimChannel.Listener {
  private static final Duration SETTLE_EVERY = Duration.ofMillis(500);
  private static final Duration CLEAN_EVERY = Duration.ofMinutes(1);

  /** Beyond this, traffic counts as that of an unknown claim, and failures are not reported. */
  private static final int MAX_UNSETTLED = 16_384;

  private static final Caller NOBODY = Caller.known(CallerIdentity.UNKNOWN);

  /**
   * What is known of the mount's claims.
   *
   * @param everyCaller stands for all callers, if the mount has just one claim
   */
  private record State(ClaimList list, @Nullable Caller everyCaller, DirectoryFinder directories) {}

  /** A caller, and a file or its directory. */
  private record Subject(Caller caller, long inode) {}

  private record Failure(Subject subject, ExceededQuota quota) {}

  private final Environment env;
  private final MetadataReader metadata;
  private final Callers callers;
  private final ClaimMeters meters;
  private final QuotaReports reports;
  private final Map<Subject, Traffic> unsettledTraffic = new ConcurrentHashMap<>();
  private final Set<Failure> unsettledFailures = ConcurrentHashMap.newKeySet();

  /** Null while the mount has no claims. */
  private volatile @Nullable State state;

  private boolean isStarted;

  public ClaimAccounting(
      Environment env, MetadataReader metadata, ClaimChannel channel, Metrics metrics) {
    this.env = env;
    this.metadata = metadata;
    this.callers = new Callers(env, channel);
    this.meters = new ClaimMeters(env, metrics);
    this.reports = new QuotaReports(env, channel);
  }

  @Override
  public synchronized void onClaims(ClaimList list) {
    meters.setClaims(list.claims());
    state = list.claims().isEmpty() ? null : stateOf(list);
    if (!isStarted) {
      isStarted = true;
      var _ = env.everyUntilInterrupted("claims", SETTLE_EVERY, this::settle);
      var _ = env.everyUntilInterrupted("claims-clean", CLEAN_EVERY, this::clean);
    }
  }

  private State stateOf(ClaimList list) {
    CallerIdentity only = list.everyCaller();
    return new State(
        list,
        only == null ? null : Caller.known(only),
        new DirectoryFinder(metadata, list.claims()));
  }

  private synchronized void clean() {
    meters.removeUnused();
    State now = state;
    state = now == null ? null : stateOf(now.list());
  }

  @Override
  public void onIdentified(CallerIdentity.Answer answer) {
    callers.onAnswer(answer);
  }

  /** Begins to identify the thread that opens a file. Returns null if the mount has no claims. */
  public @Nullable Caller identifyOpener(FuseRequest request) {
    State now = state;
    return now == null ? null : callerOf(now, request.pid(), null);
  }

  private Caller callerOf(State now, int thread, @Nullable Opener opener) {
    if (now.everyCaller() != null) {
      return now.everyCaller();
    } else if (opener != null && !opener.caller().isKnownToHaveNoClaim()) {
      return opener.caller();
    }
    return thread == 0 ? NOBODY : callers.of(thread);
  }

  private static long placeOf(long inode, @Nullable Opener opener) {
    return opener != null && opener.directory() != 0 ? opener.directory() : inode;
  }

  /** Counts a READ. Call it before the reply, on the thread that has read the blocks. */
  public void countRead(FuseRequest request, @Nullable Opener opener, int lengthBytes) {
    count(request, opener, lengthBytes, /* isRead= */ true);
  }

  /** Counts a WRITE. Call it before the reply. */
  public void countWrite(FuseRequest request, @Nullable Opener opener, int lengthBytes) {
    count(request, opener, lengthBytes, /* isRead= */ false);
  }

  private void count(
      FuseRequest request, @Nullable Opener opener, int lengthBytes, boolean isRead) {
    State now = state;
    if (now == null) {
      return;
    }
    Caller caller = callerOf(now, request.pid(), opener);
    CallerIdentity identity = callers.await(caller);
    long place = placeOf(request.inode(), opener);
    long directory =
        identity == null ? DirectoryFinder.NOT_CACHED : cachedDirectory(now, identity, place);
    if (identity == null || directory == DirectoryFinder.NOT_CACHED) {
      defer(
          new Subject(caller, place),
          isRead
              ? Traffic.ofRead(lengthBytes, WaitTimes.ofThisThread())
              : Traffic.ofWrite(lengthBytes));
      return;
    }
    ClaimSeries series = meters.of(Attribution.choose(identity, now.list().claims(), directory));
    if (isRead) {
      series.addRead(lengthBytes, WaitTimes.ofThisThread());
    } else {
      series.addWrite(lengthBytes);
    }
  }

  private static long cachedDirectory(State now, CallerIdentity identity, long place) {
    return Attribution.needsDirectory(identity)
        ? now.directories().cached(place)
        : DirectoryFinder.NONE;
  }

  private void defer(Subject subject, Traffic traffic) {
    if (unsettledTraffic.size() < MAX_UNSETTLED) {
      unsettledTraffic.merge(subject, traffic, Traffic::plus);
    } else {
      meters.of(null).add(traffic);
    }
  }

  /** Reports the failure if a quota is its cause. Call it before the reply. */
  public void onFailure(FuseRequest request, @Nullable Opener opener, LarderException failure) {
    onFailure(request.pid(), request.inode(), opener, failure).ifPresent(callers::await);
  }

  /** The same for a failure in the background. It returns the {@link #describe description}. */
  public String onWriteFailure(long inode, @Nullable Opener opener, LarderException failure) {
    var _ = onFailure(0, inode, opener, failure);
    return describe(0, inode, opener, callers::poll);
  }

  private Optional<Caller> onFailure(
      int thread, long inode, @Nullable Opener opener, LarderException failure) {
    State now = state;
    ExceededQuota quota = now == null ? null : ExceededQuota.of(failure).orElse(null);
    if (now == null || quota == null || unsettledFailures.size() >= MAX_UNSETTLED) {
      return Optional.empty();
    }
    Caller caller = callerOf(now, thread, opener);
    // A claim's own quota shows whose file it is, even if the file has been deleted by then.
    boolean isOfClaim =
        quota.directoryInode() != 0
            && now.list().claims().stream()
                .anyMatch(claim -> claim.directoryInode() == quota.directoryInode());
    long place = isOfClaim ? quota.directoryInode() : placeOf(inode, opener);
    unsettledFailures.add(new Failure(new Subject(caller, place), quota));
    return Optional.of(caller);
  }

  /**
   * Returns an addition to a line of the log, such as " (claim vision/data, pod vision/train-0)".
   * It leaves out what is not known, and so may be empty.
   */
  public String describe(FuseRequest request, @Nullable Opener opener) {
    return describe(request.pid(), request.inode(), opener, callers::await);
  }

  private String describe(
      int thread,
      long inode,
      @Nullable Opener opener,
      Function<Caller, @Nullable CallerIdentity> identities) {
    State now = state;
    if (now == null) {
      return "";
    }
    CallerIdentity identity =
        requireNonNullElse(identities.apply(callerOf(now, thread, opener)), CallerIdentity.UNKNOWN);
    String pod = identity.pod();
    if (pod.isEmpty() && thread != 0) {
      pod = requireNonNullElse(identities.apply(callers.of(thread)), CallerIdentity.UNKNOWN).pod();
    }
    long directory = cachedDirectory(now, identity, placeOf(inode, opener));
    Claim claim =
        directory == DirectoryFinder.NOT_CACHED
            ? null
            : Attribution.choose(identity, now.list().claims(), directory);
    var parts = new StringJoiner(", ", " (", ")").setEmptyValue("");
    if (claim != null) {
      parts.add("claim " + claim.qualifiedName());
    }
    if (!pod.isEmpty()) {
      parts.add("pod " + pod);
    }
    return parts.toString();
  }

  private void settle() {
    for (Subject subject : List.copyOf(unsettledTraffic.keySet())) {
      CallerIdentity identity = callers.poll(subject.caller());
      if (identity != null) {
        ClaimSeries series = meters.of(findClaim(identity, subject.inode()));
        series.add(requireNonNull(unsettledTraffic.remove(subject)));
      }
    }
    for (Failure failure : List.copyOf(unsettledFailures)) {
      CallerIdentity identity = callers.poll(failure.subject().caller());
      if (identity != null) {
        unsettledFailures.remove(failure);
        Claim claim = findClaim(identity, failure.subject().inode());
        if (claim != null) {
          reports.add(new ExceededQuota.Report(claim, failure.quota()));
        }
      }
    }
    reports.send();
  }

  /** May wait for the metadata engine. */
  private @Nullable Claim findClaim(CallerIdentity identity, long place) {
    State now = requireNonNullElseGet(state, () -> stateOf(ClaimList.EMPTY));
    return Attribution.choose(
        identity,
        now.list().claims(),
        Attribution.needsDirectory(identity)
            ? now.directories().find(place)
            : DirectoryFinder.NONE);
  }
}
