package io.larder.csi.mountpod;

import io.larder.config.BucketSettings;
import io.larder.config.CacheSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.csi.volume.MountPodOptions;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.SortedSet;
import java.util.TreeSet;

/**
 * What a running mount can take on of the options that its volumes now ask for. Each option is
 * decided by itself, so one that has to wait holds up no other.
 *
 * @param spec the mount's spec with all the changes that a hand-over can make
 * @param needUnmount the names of the changed options that only a new mount can have
 * @param disputed the names of those for which the mount's volumes ask for different values
 */
public record OptionChange(
    MountSpec spec, SortedSet<String> needUnmount, SortedSet<String> disputed) {
  /**
   * The kernel has agreed to these, or the node plugin has arranged the mount by them. Since they
   * include all that decides whether a pod may write, no change can widen what was granted to it.
   */
  private static final List<Option<?>> FIXED =
      List.of(
          Settings.READ_ONLY,
          BucketSettings.WRITABLE,
          Settings.WRITEBACK,
          Settings.WRITEBACK_CACHE,
          Settings.ENABLE_XATTR,
          CacheSettings.PASSTHROUGH,
          Settings.FREEZE_TIMEOUT,
          Settings.RESTART_TIMEOUT);

  /**
   * Works out the change.
   *
   * @param wanted the options of each of the mount's volumes, of which there must be at least one
   */
  public static OptionChange of(MountSpec current, Collection<Options> wanted) {
    Options before = current.mountOptions();
    Options first = wanted.iterator().next();
    Options after = before;
    var needUnmount = new TreeSet<String>();
    var disputed = new TreeSet<String>();
    for (Option<?> option : Settings.MOUNT) {
      if (isFixed(option, current, wanted)
          && wanted.stream().anyMatch(its -> !its.get(option).equals(before.get(option)))) {
        needUnmount.add(option.name());
      } else if (wanted.stream().allMatch(its -> its.given(option).equals(first.given(option)))) {
        after = after.withValueOf(option, first);
      } else {
        disputed.add(option.name());
      }
    }
    if (Settings.isWatched(after) != Settings.isWatched(before)) {
      // A profile can change this too.
      needUnmount.add(Settings.WATCH.name());
      after = after.with(Settings.WATCH, Boolean.toString(Settings.isWatched(before)));
    }
    return new OptionChange(current.with(after), needUnmount, disputed);
  }

  private static boolean isFixed(Option<?> option, MountSpec current, Collection<Options> wanted) {
    return FIXED.contains(option)
        || (option.equals(Settings.CACHE_SIZE)
            && current.pod().disk() == MountPodOptions.Disk.CLAIM)
        || (option.equals(Settings.UPLOAD_DELAY)
            && !current.mountOptions().get(Settings.WRITEBACK)
            && wanted.stream().anyMatch(its -> its.get(Settings.WRITEBACK)));
  }

  /** Says which changes do not reach the mount, if there are any. */
  public Optional<String> describeLeftOut() {
    var parts = new ArrayList<String>();
    if (!needUnmount.isEmpty()) {
      parts.add("a change of " + String.join(", ", needUnmount) + " needs a new mount");
    }
    if (!disputed.isEmpty()) {
      parts.add("the PersistentVolumes that share it differ in " + String.join(", ", disputed));
    }
    return parts.stream().reduce((one, other) -> one + ", and " + other);
  }
}
