package io.larder.csi.mountpod;

/** The kinds of Kubernetes event that are recorded about a mount and its pods. */
public enum MountEventKind {
  SERVER_LOST("ServerLost", "Warning"),
  SERVER_FROZEN("ServerFrozen", "Warning"),
  SERVER_REPLACED("ServerReplaced", "Normal"),
  UPGRADE_FAILED("UpgradeFailed", "Warning"),
  SETTINGS_APPLIED("SettingsApplied", "Normal"),
  SETTINGS_FAILED("SettingsFailed", "Warning"),
  SETTINGS_PENDING("SettingsPending", "Warning"),
  POD_REFUSED("MountPodRefused", "Warning"),
  POD_THROTTLED("MountPodThrottled", "Warning"),
  RECORD_UNREADABLE("MountRecordUnreadable", "Warning"),
  NODE_FULL("NodeFull", "Warning"),
  DEGRADED("Degraded", "Warning"),
  RECOVERED("Recovered", "Normal"),
  MOUNT_STALE("MountStale", "Warning"),
  MOUNT_LOST("MountLost", "Warning"),
  KERNEL_MOUNT("KernelMount", "Normal"),
  KERNEL_MOUNT_FAILED("KernelMountFailed", "Warning"),
  QUOTA_EXCEEDED("QuotaExceeded", "Warning"),
  IGNORED_OPTIONS("IgnoredOptions", "Warning");

  private final String reason;
  private final String type;

  MountEventKind(String reason, String type) {
    this.reason = reason;
    this.type = type;
  }

  /** The event's {@code reason} field, which users filter by. */
  public String reason() {
    return reason;
  }

  public boolean isWarning() {
    return type.equals("Warning");
  }
}
