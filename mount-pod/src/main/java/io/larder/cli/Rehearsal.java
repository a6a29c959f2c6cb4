package io.larder.cli;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.Assignment;
import io.larder.handover.Keeper;
import io.larder.handover.MountHandle;
import io.larder.mount.MountServer;
import io.larder.os.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;

/**
 * Goes through a mount's start and a take-over without mounting, so that the build can have Java
 * record the classes that they need. A crashed server's callers wait for this start. It talks only
 * to a {@link StandIn}.
 */
final class Rehearsal {
  private Rehearsal() {}

  /** The directory takes its cache. */
  static void run(Path directory) {
    try (var servers = new StandIn()) {
      LarderCommand.execute(new String[] {"mount", "--attr-cache=1", "-o", "ro", "/no/url"});
      var assignment =
          Assignment.decode(
              new Assignment(
                      Access.of(
                          Map.of(
                              "metaurl",
                              "redis://" + servers.address(),
                              "access-key",
                              "none",
                              "secret-key",
                              "none"),
                          false),
                      Options.NONE.with(Settings.CACHE_DIR, directory.toString()),
                      "/")
                  .encode());
      // No kernel is there, so nothing is ever read from the device.
      var handle =
          new MountHandle(Posix.createMemoryFile("device"), Posix.createMemoryFile("state"));
      // A socket's path is short, which a build directory's may not be.
      Path socket = Files.createTempDirectory("larder-").resolve(Keeper.SOCKET_NAME);
      try (var _ =
          new Keeper(
              Environment.SYSTEM,
              socket,
              handle,
              assignment.options(),
              () -> assignment,
              () -> {})) {
        MountServer.rehearse(Environment.SYSTEM, socket);
        MountServer.rehearse(Environment.SYSTEM, socket);
      }
      Files.delete(socket);
      Files.delete(socket.getParent());
      loadAllOwnClasses();
    } catch (IOException | ClassNotFoundException e) {
      throw LarderException.system("rehearse a start", e);
    }
  }

  private static void loadAllOwnClasses() throws IOException, ClassNotFoundException {
    Path own = Path.of(System.getProperty("java.class.path"));
    for (Path path : List.of(own, own.resolveSibling("larder-core-" + Version.CURRENT + ".jar"))) {
      try (var jar = new JarFile(path.toFile())) {
        for (String name :
            jar.stream()
                .map(JarEntry::getName)
                .filter(name -> name.endsWith(".class"))
                // Its libraries are signed, and Java would check their signatures at every start.
                .filter(name -> !name.startsWith("io/larder/base/Pem"))
                .toList()) {
          Class.forName(
              name.replaceFirst("\\.class$", "").replace('/', '.'),
              false,
              Rehearsal.class.getClassLoader());
        }
      }
    }
  }
}
