package io.larder.csi.node;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.config.BucketSettings;
import io.larder.config.GroupSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountSettings;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.OptionChange;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.csi.v1.VolumeCapability;
import io.larder.csi.volume.DefaultOptions;
import io.larder.csi.volume.GrantCheck;
import io.larder.csi.volume.VolumeParameters;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.NavigableSet;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentNavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Works out which options one mount should have, as its FileSystem and its PersistentVolumes are
 * edited.
 *
 * <p>Thousands of nodes may each have a hundred volumes, and the plugin may not watch them. So a
 * mount reads each of its volumes once, and then only one a minute, in turns. The volumes of a
 * class are edited together, and a change that only some have cannot be applied anyway. So when
 * that one has changed, it reads them all.
 */
final class OptionTracker {
  private static final Logger LOG = LoggerFactory.getLogger(OptionTracker.class);
  private static final Duration POLL_INTERVAL = Duration.ofMinutes(1);
  private static final Duration API_TIMEOUT = Duration.ofSeconds(3);

  /** The driver sets these from what cannot be edited, or they matter only when a pod starts. */
  private static final List<Option<?>> SET_AT_PUBLISH =
      List.of(
          Settings.SUBDIR,
          Settings.CREATE_SUBDIR,
          Settings.CACHE_DIR,
          SealedSettings.SEALED,
          SealedSettings.KERNEL_MOUNT,
          GroupSettings.NAME,
          GroupSettings.NODE);

  /** A pod's {@code fsGroup} sets these for a bucket, unless the volume does. */
  private static final List<Option<?>> SET_BY_FS_GROUP =
      List.of(BucketSettings.GID, BucketSettings.FILE_MODE, BucketSettings.DIR_MODE);

  /** What a PersistentVolume says about its mount. */
  private record Volume(
      String claimNamespace, Map<String, String> attributes, List<String> mountOptions) {}

  /** Everything that the wanted options follow from. */
  private record Inputs(
      MountSpec applied, FileSystem.Spec fileSystem, Map<String, Optional<Volume>> volumes) {}

  private final NodeContext context;
  private final BindRecords binds;
  private final MountSettings settings;
  private final BiConsumer<MountEventKind, String> events;
  private final RetrySchedule polls;

  /** The volumes by name, as they were last read. One that is no longer bound is empty. */
  private final ConcurrentNavigableMap<String, Optional<Volume>> volumes =
      new ConcurrentSkipListMap<>();

  private volatile @Nullable String zone;
  private String lastPolled = "";
  private @Nullable Inputs evaluated;
  private Optional<String> reported = Optional.empty();

  OptionTracker(
      NodeContext context,
      BindRecords binds,
      MountSettings settings,
      BiConsumer<MountEventKind, String> events) {
    this.context = context;
    this.binds = binds;
    this.settings = settings;
    this.events = events;
    this.polls = new RetrySchedule(context.env(), POLL_INTERVAL, POLL_INTERVAL);
    polls.postpone();
  }

  /** Tells the mount's settings what is wanted, given the FileSystem as it was last read. */
  void update(FileSystem fileSystem) {
    NavigableSet<String> names = binds.volumeNames();
    volumes.keySet().retainAll(names);
    if (!names.isEmpty() && polls.isDue()) {
      polls.postpone();
      poll(names);
    }
    MountSpec applied = settings.applied();
    if (names.isEmpty()
        || !volumes.keySet().equals(names)
        || !applied.uid().equals(fileSystem.getMetadata().getUid())) {
      // Nothing changes before every volume has been read.
      settings.want(null);
      evaluated = null;
      return;
    }
    var inputs = new Inputs(applied, fileSystem.getSpec(), Map.copyOf(volumes));
    if (!inputs.equals(evaluated)) {
      evaluated = inputs;
      evaluate(inputs, fileSystem);
    }
  }

  private void poll(NavigableSet<String> names) {
    String sample = requireNonNullElse(names.higher(lastPolled), names.first());
    lastPolled = sample;
    try {
      // The mount's thread must stay free to replace a server. Slow reads end in the background.
      var _ = context.env().within(API_TIMEOUT, () -> read(sample, names));
    } catch (KubernetesClientException e) {
      LOG.warn("cannot read the options of the volume {}: {}", sample, LarderException.describe(e));
    }
  }

  private boolean read(String sample, Set<String> names) {
    Optional<Volume> found = read(sample);
    if (volumes.containsKey(sample) && !found.equals(volumes.get(sample))) {
      volumes.clear();
    }
    if (zone == null) {
      zone = context.pods().zone();
    }
    volumes.put(sample, found);
    names.stream()
        .filter(name -> !volumes.containsKey(name))
        .forEach(name -> volumes.put(name, read(name)));
    return true;
  }

  private Optional<Volume> read(String name) {
    return Optional.ofNullable(
            context.resources().client().persistentVolumes().withName(name).get())
        .filter(PersistentVolumes::isOurs)
        .map(PersistentVolume::getSpec)
        .filter(spec -> spec.getClaimRef() != null)
        .map(
            spec ->
                new Volume(
                    spec.getClaimRef().getNamespace(),
                    spec.getCsi().getVolumeAttributes(),
                    spec.getMountOptions()));
  }

  private void evaluate(Inputs inputs, FileSystem fileSystem) {
    MountSpec applied = inputs.applied();
    try {
      var wanted = new ArrayList<Options>();
      inputs
          .volumes()
          .forEach(
              (name, volume) ->
                  wanted.add(
                      volume
                          .map(found -> optionsOf(name, found, applied, fileSystem))
                          .orElseGet(applied::mountOptions)));
      OptionChange change = OptionChange.of(applied, wanted);
      if (!change.spec().equals(applied)) {
        Settings.checkMount(change.spec().mountOptions());
        applied.pod().check(context.node().installation(), change.spec().mountOptions());
      }
      settings.want(change.spec());
      report(
          MountEventKind.SETTINGS_PENDING,
          change
              .describeLeftOut()
              .map(
                  why ->
                      "keeps some of its options, as "
                          + why
                          + "; pods get the new ones when they are made anew"));
    } catch (LarderException e) {
      settings.want(applied);
      report(
          MountEventKind.SETTINGS_FAILED, Optional.of("keeps its options, as " + e.getMessage()));
    }
  }

  /** The options that a pod which has the mount would get for this volume if it started now. */
  private Options optionsOf(String name, Volume volume, MountSpec applied, FileSystem fileSystem) {
    Options current = applied.mountOptions();
    var capability = VolumeCapability.newBuilder();
    capability.getMountBuilder().addAllMountFlags(volume.mountOptions());
    Options options;
    try {
      VolumeParameters parameters =
          VolumeParameters.ofVolume(volume.attributes(), applied.namespace());
      options =
          parameters.mountOptions(
              capability.build(),
              current.get(Settings.READ_ONLY) || fileSystem.getSpec().readOnly(),
              parameters.cacheGroups().isEmpty() ? "" : requireNonNull(zone));
      options = new GrantCheck(fileSystem, volume.claimNamespace()).restrict(parameters, options);
      var _ = BucketSettings.forMount(fileSystem.showsBucket(), options);
    } catch (LarderException e) {
      throw LarderException.invalid(
          "the mountOptions of the PersistentVolume " + name + " are wrong: " + e.getMessage());
    }
    for (Option<?> option : SET_AT_PUBLISH) {
      options = options.withValueOf(option, current);
    }
    for (Option<?> option : SET_BY_FS_GROUP) {
      if (!options.has(option) && !current.get(Settings.READ_ONLY)) {
        options = options.withValueOf(option, current);
      }
    }
    return new DefaultOptions(fileSystem).under(options);
  }

  private void report(MountEventKind kind, Optional<String> what) {
    if (!what.equals(reported)) {
      reported = what;
      what.ifPresent(text -> events.accept(kind, text));
    }
  }
}
