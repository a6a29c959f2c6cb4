package io.larder.fuse.recovery;

import io.larder.base.LarderException;
import io.larder.config.MemoryBudget;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.config.Units;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/**
 * The options that cannot change while a mount lives, because the kernel has agreed to them or has
 * cached what follows from them. They are stored as JSON in the mount's shared memory.
 *
 * @param fixed values by the names of their options
 * @param readBytes the largest read that the kernel was offered
 * @param stagingDirectories where blocks may be staged; empty if no server has had {@code
 *     writeback}
 */
public record ImmutableMountOptions(
    String volume,
    Map<String, String> fixed,
    int readBytes,
    boolean hasMemoryLimit,
    String cacheDirectories,
    String stagingDirectories) {
  public static ImmutableMountOptions of(String volumeUuid, Options options) {
    var fixed = new TreeMap<String, String>();
    for (Option<Boolean> flag :
        List.of(Settings.READ_ONLY, Settings.WRITEBACK_CACHE, Settings.ENABLE_XATTR)) {
      fixed.put(flag.name(), options.get(flag).toString());
    }
    fixed.put(Settings.WATCH.name(), Boolean.toString(Settings.isWatched(options)));
    fixed.put(
        Settings.SUBDIR.name(), Path.of("/", options.get(Settings.SUBDIR)).normalize().toString());
    if (SealedSettings.isSealed(options)) {
      fixed.put(
          SealedSettings.SEALED.name(),
          Path.of("/", options.get(SealedSettings.SEALED)).normalize().toString());
    }
    String cache = options.get(Settings.CACHE_DIR).toString();
    return new ImmutableMountOptions(
        volumeUuid,
        fixed,
        MemoryBudget.of(options).readBytes(),
        options.get(Settings.MEMORY_LIMIT) > 0,
        cache,
        options.get(Settings.WRITEBACK) ? cache : "");
  }

  /**
   * Returns what holds once a server with the {@code next} options has taken over. Fails, naming
   * the option, if it may not.
   */
  ImmutableMountOptions continuedBy(ImmutableMountOptions next) {
    if (!volume.equals(next.volume)) {
      throw refusal("the volume cannot change");
    } else if (fixed.containsKey(SealedSettings.SEALED.name())
        != next.fixed.containsKey(SealedSettings.SEALED.name())) {
      throw refusal("sealed cannot be added or removed");
    }
    fixed.forEach(
        (name, value) -> {
          if (!value.equals(next.fixed.get(name))) {
            throw refusal(name + " cannot change from " + value + " to " + next.fixed.get(name));
          }
        });
    if (next.hasMemoryLimit && next.readBytes < readBytes) {
      throw refusal(
          "memory-limit cannot fall so far that reads of "
              + Units.formatSize(readBytes)
              + " no longer fit");
    } else if (!stagingDirectories.isEmpty() && !stagingDirectories.equals(next.cacheDirectories)) {
      throw refusal("cache-dir may hold blocks that writeback has staged, and cannot change");
    }
    return new ImmutableMountOptions(
        volume,
        fixed,
        readBytes,
        next.hasMemoryLimit,
        next.cacheDirectories,
        stagingDirectories.isEmpty() ? next.stagingDirectories : stagingDirectories);
  }

  private static LarderException refusal(String what) {
    return LarderException.invalid(what + " on a live mount; unmount it first");
  }
}
