package io.larder.config;

import java.util.Locale;

/** Whether a mount lets the kernel read resident files by itself, and if not, why. */
public enum PassthroughState {
  ON("the kernel reads resident files, and the server all others", ""),
  WRITABLE("the server reads all files, as the mount is not read-only", ""),
  DISABLED("the server reads all files, as the option passthrough is false", ""),
  WATCHED(
      "the server reads all files, as a watched or sealed mount needs the option passthrough", ""),
  KERNEL(
      "the server reads all files, as this kernel has no FUSE passthrough",
      "Use Linux 6.9 or later, built with CONFIG_FUSE_PASSTHROUGH."),
  PRIVILEGE(
      "the server reads all files, as passthrough needs CAP_SYS_ADMIN",
      "Mount as root, outside any user namespace."),
  DISK(
      "the server reads all files, as the cache is on no working local disk",
      "Choose a cache-dir on ext4, XFS, Btrfs, F2FS or tmpfs."),
  REMOUNT(
      "the server reads all files, as the mount was made without passthrough",
      "Unmount and mount again. In Kubernetes, restart the node's pods that share the mount."),
  REFUSED(
      "the server reads all files, as the last resident file could not be given to the kernel",
      "The mount's log has the cause.");

  private final String text;
  private final String fix;

  PassthroughState(String text, String fix) {
    this.text = text;
    this.fix = fix;
  }

  /**
   * Returns {@link #ON} unless the options rule passthrough out. A watched mount must ask for it,
   * because it then gets a request for each open, which slows small files down.
   */
  public static PassthroughState of(Options options) {
    if (!options.get(CacheSettings.PASSTHROUGH)) {
      return DISABLED;
    } else if (!options.get(Settings.READ_ONLY)) {
      return WRITABLE;
    }
    return Settings.skipsOpens(options) && !options.has(CacheSettings.PASSTHROUGH) ? WATCHED : ON;
  }

  /** Returns the value of the metric's label. */
  public String label() {
    return name().toLowerCase(Locale.ROOT);
  }

  public String text() {
    return text;
  }

  /** Returns what the user can do, or an empty string if the mount is as the user asked for. */
  public String fix() {
    return fix;
  }
}
