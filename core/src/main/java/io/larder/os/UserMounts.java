package io.larder.os;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Mounts and unmounts for a user who is not root, through FUSE's set-uid helper. */
public final class UserMounts {
  private static final Logger LOG = LoggerFactory.getLogger(UserMounts.class);

  private UserMounts() {}

  public static Optional<Path> helper() {
    List<String> directories =
        List.of((System.getenv().getOrDefault("PATH", "") + ":/usr/bin:/bin").split(":", -1));
    return Stream.of("fusermount3", "fusermount")
        .flatMap(
            name ->
                directories.stream()
                    .filter(directory -> directory.startsWith("/"))
                    .map(directory -> Path.of(directory, name)))
        .filter(Files::isExecutable)
        .findFirst();
  }

  private static ProcessBuilder command(Path mountPoint, String... flags) {
    var words = new ArrayList<String>();
    words.add(
        helper()
            .orElseThrow(
                () ->
                    LarderException.unsupported(
                        "only root can mount, as fusermount3 is missing; install the package"
                            + " fuse3"))
            .toString());
    words.addAll(List.of(flags));
    words.addAll(List.of("--", mountPoint.toString()));
    return new ProcessBuilder(words);
  }

  /** Returns the helper's output if it failed, and otherwise an empty string. */
  private static String run(ProcessBuilder command) {
    try {
      Process process = command.start();
      String said = new String(process.getErrorStream().readAllBytes(), UTF_8).strip();
      return process.onExit().join().exitValue() == 0
          ? ""
          : said.isEmpty() ? "fusermount failed" : said;
    } catch (IOException e) {
      throw LarderException.system("run " + command.command().getFirst(), e);
    }
  }

  /**
   * As {@link Mounts#mountFuse}. The helper sends the descriptor over a socket, which can reach it
   * only as a standard stream.
   */
  public static int mountFuse(Path mountPoint, boolean readOnly, boolean allowsOthers) {
    ProcessBuilder command =
        command(
                mountPoint,
                "-o",
                "fsname=larder,subtype=larder,nosuid,nodev,default_permissions,max_read="
                    + Mounts.MAX_READ_BYTES
                    + (readOnly ? ",ro" : "")
                    + (allowsOthers ? ",allow_other" : ""))
            .redirectOutput(ProcessBuilder.Redirect.INHERIT);
    command.environment().put("_FUSE_COMMFD", "1");
    List<PacketSocket> ends = PacketSocket.pair();
    try (PacketSocket ours = ends.getFirst()) {
      String failure;
      try (PacketSocket theirs = ends.getLast()) {
        failure = Posix.withStandardOutput(theirs.descriptor(), () -> run(command));
      }
      return ours.receive()
          .filter(_ -> failure.isEmpty())
          .flatMap(packet -> packet.descriptors().stream().findFirst())
          .orElseThrow(
              () ->
                  new LarderException(
                      Reason.SYSTEM, "cannot mount on " + mountPoint + ": " + failure));
    }
  }

  /** Returns false if a process still uses the mount. */
  static boolean unmount(Path mountPoint, boolean isLazy) {
    String failure = run(command(mountPoint, isLazy ? "-uz" : "-u"));
    if (!failure.isEmpty() && !failure.contains("busy")) {
      throw new LarderException(Reason.SYSTEM, "cannot unmount " + mountPoint + ": " + failure);
    }
    return failure.isEmpty();
  }

  /** Without the kernel's control files, the connection lasts until its open files are closed. */
  static void endConnection(Path mountPoint) {
    MountTable.read()
        .at(mountPoint)
        .ifPresent(
            mount -> {
              try {
                Files.writeString(
                    Path.of(
                        "/sys/fs/fuse/connections",
                        mount.device().replaceFirst(".*:", ""),
                        "abort"),
                    "1",
                    StandardOpenOption.WRITE);
              } catch (IOException e) {
                LOG.debug(
                    "cannot end the connection of {}: {}", mountPoint, LarderException.describe(e));
              }
            });
  }
}
