package io.larder.testkit;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Deque;
import java.util.concurrent.ConcurrentLinkedDeque;

/** The paths, ports, temporary directories and disks that tests use on this machine. */
public final class Machine {
  /** The project's checkout. */
  public static final Path ROOT = Path.of(requireNonNull(System.getProperty("larder.root")));

  /**
   * The address on which servers listen: loopback, or an address in the test cluster's own network.
   */
  public static final String ADDRESS = System.getProperty("larder.address", "127.0.0.1");

  /** Where the scripts keep the programs and packages that they install. */
  public static final Path CACHE =
      Path.of(
          System.getenv().getOrDefault("LARDER_CACHE", System.getenv("HOME") + "/.cache/larder"));

  private static final Deque<Runnable> AT_EXIT = new ConcurrentLinkedDeque<>();

  static {
    Runtime.getRuntime().addShutdownHook(new Thread(() -> AT_EXIT.forEach(Machine::runCleanUp)));
  }

  private Machine() {}

  /** A clean-up that fails must not keep the others from running. */
  private static void runCleanUp(Runnable cleanUp) {
    try {
      cleanUp.run();
    } catch (RuntimeException e) {
      System.err.println("a clean-up failed: " + e);
    }
  }

  public static String program(String name) {
    Path program = CACHE.resolve("bin").resolve(name);
    if (!Files.isExecutable(program)) {
      throw new IllegalStateException(program + " is missing; hack/test.sh installs it");
    }
    return program.toString();
  }

  /**
   * Registers an action to run when this process exits. Actions run in the reverse order of their
   * registration.
   */
  static void atExit(Runnable action) {
    AT_EXIT.push(action);
  }

  /**
   * Creates a temporary directory that any user may enter. It is removed when this process exits.
   */
  public static Path scratch(String name) {
    try {
      Path directory = Files.createTempDirectory("larder-" + name + "-");
      Files.setPosixFilePermissions(directory, PosixFilePermissions.fromString("rwxr-xr-x"));
      atExit(() -> Command.of("rm", "-rf", "--one-file-system", directory).run());
      return directory;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Creates a temporary directory as {@link #scratch} does, on its own tmpfs. */
  public static Path scratchInMemory(String name, Object... flags) {
    return mounted(name, flags, "-t", "tmpfs", "tmpfs");
  }

  /** Creates and mounts a small ext4 file system. The flags are passed to {@code mkfs.ext4}. */
  public static Path disk(int megabytes, Object... flags) {
    Path image = scratch("image").resolve("disk");
    Command.of("mkfs.ext4", "-q", "-m", 0, flags, image, megabytes + "M").output();
    return mounted("disk", "-o", "loop", image);
  }

  private static Path mounted(String name, Object... arguments) {
    Path directory = scratch(name);
    Command.of("mount", arguments, directory).output();
    atExit(() -> Command.of("umount", "--lazy", directory).run());
    return directory;
  }

  /**
   * Reserves this many consecutive free ports, and returns the first. No other test process is
   * given any of them.
   */
  public static int freePorts(int count) {
    return Ports.reserve(count);
  }

  static boolean isListening(int port) {
    try (var socket = new Socket(InetAddress.ofLiteral(ADDRESS), port)) {
      return socket.isConnected();
    } catch (IOException e) {
      return false;
    }
  }

  /** Returns whether the path is a mount point. It does not access the path, which could hang. */
  public static boolean isMountPoint(Path path) {
    try {
      return Files.readString(Path.of("/proc/self/mountinfo"))
          .contains(" " + path.toString().replace(" ", "\\040") + " ");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
