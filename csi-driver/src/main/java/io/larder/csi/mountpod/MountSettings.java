package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import java.time.Duration;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * The options and addresses that one mount's server runs with, and those that it should have. A
 * change is first tried in a new pod, and counts only once that serves. Until then, a crash of the
 * server or a restart of the plugin leads back to what is known to work.
 *
 * <p>Servers report a digest of what they were started with, so a restarted plugin needs no record
 * of a change that was under way. Only the mount's own thread may call the methods that change
 * this.
 */
public final class MountSettings {
  private static final Duration RETRY_PAUSE = Duration.ofMinutes(10);

  private record Trial(MountSpec spec, MountAssignment.Revision revision, boolean changesAddress) {}

  private final Environment env;
  private final Function<MountSpec, Optional<MountAssignment.Revision>> revisions;
  private final Consumer<MountSpec> store;
  private final BiConsumer<MountEventKind, String> events;

  private volatile MountSpec applied;
  private volatile @Nullable Trial trial;
  private @Nullable MountSpec wanted;
  private MountAssignment.@Nullable Revision lastTried;
  private long retryDueNanos;

  /**
   * @param revisions gives what a new server with a spec would report, if the credentials are known
   * @param store records a spec on the node
   */
  public MountSettings(
      Environment env,
      MountSpec spec,
      Function<MountSpec, Optional<MountAssignment.Revision>> revisions,
      Consumer<MountSpec> store,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.applied = spec;
    this.revisions = revisions;
    this.store = store;
    this.events = events;
  }

  public MountSpec applied() {
    return applied;
  }

  /** The spec that a new pod and a new server get. */
  public MountSpec next() {
    Trial current = trial;
    return current == null ? applied : current.spec();
  }

  /** Sets the spec that the mount should have, or null while that is not known. */
  public void want(@Nullable MountSpec spec) {
    wanted = spec;
  }

  boolean isTrying() {
    return trial != null;
  }

  /** Begins a trial if one is due and {@code takeTurn} allows it, and returns whether it did. */
  boolean beginIfDue(MountStatus status, BooleanSupplier takeTurn) {
    MountAssignment.Revision running =
        status.serving().map(server -> server.report().revision()).orElse(null);
    MountAssignment.Revision current = revisions.apply(applied).orElse(null);
    if (running == null || current == null) {
      return false;
    }
    // A new address goes first and alone. It may be the cure for an outage, which a mistake in an
    // option must not hold up.
    boolean changesAddress = !running.addresses().equals(current.addresses());
    MountSpec spec = changesAddress ? applied : wanted;
    if (spec == null) {
      return false;
    }
    MountAssignment.Revision target = revisions.apply(spec).orElseThrow();
    if (target.equals(running)) {
      commit(spec); // The last plugin may have ended just before it did so.
      return false;
    } else if ((target.equals(lastTried) && env.nanoTime() - retryDueNanos < 0)
        || (!changesAddress && (status.degradedReason().isPresent() || status.isUnusable()))
        || !takeTurn.getAsBoolean()) {
      return false;
    }
    lastTried = target;
    retryDueNanos = env.nanoTime() + RETRY_PAUSE.toNanos();
    trial = new Trial(spec, target, changesAddress);
    return true;
  }

  /**
   * Why a prepared server must not take over, if it must not. A server starts even if its bucket is
   * unreachable, but a working mount is not moved to such an address.
   */
  Optional<String> objectionTo(MountStatus.Server prepared, MountStatus status) {
    Trial current = trial;
    return Optional.of(prepared.report().detail())
        .filter(outage -> !outage.isEmpty() && status.degradedReason().isEmpty())
        .filter(_ -> current != null && current.changesAddress());
  }

  /** Ends the trial successfully if this server, which has begun to serve, has its settings. */
  boolean acceptIfTried(MountStatus.Server serving) {
    Trial current = trial;
    if (current == null || !current.revision().equals(serving.report().revision())) {
      return false;
    }
    String what = describe(current);
    commit(current.spec());
    trial = null;
    events.accept(MountEventKind.SETTINGS_APPLIED, "now has " + what);
    return true;
  }

  void abandon(Optional<String> cause) {
    String what = describe(requireNonNull(trial));
    trial = null;
    events.accept(
        MountEventKind.SETTINGS_FAILED,
        "keeps its settings, as a server with "
            + what
            + " did not start"
            + cause.map(why -> ": " + why).orElse(""));
  }

  /** Ends a trial that has neither succeeded nor failed, so that it may be repeated at once. */
  void cancel() {
    if (trial != null) {
      trial = null;
      lastTried = null;
    }
  }

  private void commit(MountSpec spec) {
    if (!spec.equals(applied)) {
      applied = spec;
      store.accept(spec);
    }
  }

  /** Returns a text such as "attr-cache=5s, the default of prefetch". */
  private String describe(Trial change) {
    if (change.changesAddress()) {
      return "the new address or storage settings in the FileSystem's Secret";
    }
    Options before = applied.mountOptions();
    Options after = change.spec().mountOptions();
    return Settings.MOUNT.stream()
        .filter(option -> !before.given(option).equals(after.given(option)))
        .map(
            option ->
                after
                    .given(option)
                    .map(value -> option.name() + "=" + value)
                    .orElse("the default of " + option.name()))
        .reduce((one, other) -> one + ", " + other)
        .orElse("the chart's current settings");
  }
}
