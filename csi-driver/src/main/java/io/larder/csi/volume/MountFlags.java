package io.larder.csi.volume;

import io.larder.config.Options;
import java.util.List;
import java.util.Set;

/** The options of mount(8) in {@code mountOptions} that concern a pod's bind mount, or nothing. */
public final class MountFlags {
  private static final Set<String> EXEC = Set.of("exec", "noexec");

  /** A read never changes a file's access time, which is the most that these ask for. */
  private static final Set<String> ACCESS_TIME = Set.of("relatime", "nodiratime");

  private MountFlags() {}

  /** As in mount(8), the last of {@code exec} and {@code noexec} wins. */
  public static boolean allowExec(List<String> mountOptions) {
    return Options.split(mountOptions)
        .map(String::strip)
        .filter(EXEC::contains)
        .reduce("exec", (_, later) -> later)
        .equals("exec");
  }

  /** The options that are left for the mount's server. */
  static List<String> othersIn(List<String> mountOptions) {
    return Options.split(mountOptions)
        .filter(item -> !EXEC.contains(item.strip()) && !ACCESS_TIME.contains(item.strip()))
        .toList();
  }
}
