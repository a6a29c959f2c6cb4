package io.larder.config;

import io.larder.base.LarderException;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The options for mounting a sealed data set. */
public final class SealedSettings {
  public static final Option<String> SEALED =
      Option.text(
          "sealed",
          "PATH",
          "",
          "Show the data set in this image of the volume, read-only. The option subdir then names a"
              + " directory in the image.");

  public static final Option<Boolean> KERNEL_MOUNT =
      Option.flag(
          "kernel-mount",
          true,
          "With sealed, let the kernel mount the image by itself if it is resident. In Kubernetes,"
              + " the chart must allow this too.");

  static final List<Option<?>> MOUNT_ONLY = List.of(SEALED, KERNEL_MOUNT);

  /** Nothing in an image changes, so the kernel may keep all that it has learnt. */
  private static final Map<String, String> DEFAULTS =
      Map.of(
          "read-only", "true",
          "attr-cache", "365d",
          "entry-cache", "365d",
          "dir-entry-cache", "365d",
          "negative-entry-cache", "365d");

  private SealedSettings() {}

  public static boolean isSealed(Options options) {
    return !options.get(SEALED).isEmpty();
  }

  /** Returns the default that an option has on a sealed mount, if that differs. */
  static @Nullable String defaultOf(Option<?> option) {
    return DEFAULTS.get(option.name());
  }

  static void checkMount(Options options) {
    if (!isSealed(options)) {
      return;
    } else if (!options.get(Settings.READ_ONLY) || options.get(Settings.CREATE_SUBDIR)) {
      throw LarderException.invalid("a sealed data set is always read-only");
    } else if (!options.get(Settings.FUSE).equals("direct")) {
      throw LarderException.invalid("a sealed data set needs fuse=direct");
    }
  }
}
