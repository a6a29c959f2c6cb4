package io.larder.cli.aot;

import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.cli.LarderCommand;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.FdStore;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountDescriptors;
import io.larder.os.Posix;
import io.larder.supervisor.MountServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;

/**
 * The training run for the JDK's AOT cache. It goes through a mount's start and a take-over without
 * mounting anything, so that the JVM records the classes that they need. That start must be fast,
 * because programs wait for it after a server has crashed. It talks only to a {@link StubServer}.
 */
public final class AotTrainingRun {
  private AotTrainingRun() {}

  /** Runs the training, with {@code directory} as the cache directory. */
  public static void run(Path directory) {
    try (var stub = new StubServer()) {
      LarderCommand.execute(new String[] {"mount", "--attr-cache=1", "-o", "ro", "/no/url"});
      var assignment =
          MountAssignment.decode(
              new MountAssignment(
                      Access.of(
                          Map.of(
                              "metaurl",
                              "redis://" + stub.address(),
                              "access-key",
                              "none",
                              "secret-key",
                              "none"),
                          false),
                      Options.NONE.with(Settings.CACHE_DIR, directory.toString()),
                      "/")
                  .encode());
      // A memory file replaces /dev/fuse, since the run never reads a request.
      var descriptors =
          new MountDescriptors(Posix.createMemoryFile("device"), Posix.createMemoryFile("state"));
      // The socket goes in a temporary directory, because the build directory's path may be too
      // long for one.
      Path socket = Files.createTempDirectory("larder-").resolve(FdStore.SOCKET_NAME);
      try (var _ =
          new FdStore(
              Environment.SYSTEM,
              socket,
              descriptors,
              assignment.options(),
              () -> assignment,
              () -> {})) {
        MountServer.runAotTraining(Environment.SYSTEM, socket);
        MountServer.runAotTraining(Environment.SYSTEM, socket);
      }
      Files.delete(socket);
      Files.delete(socket.getParent());
      loadAllOwnClasses();
    } catch (IOException | ClassNotFoundException e) {
      throw LarderException.system("make the AOT training run", e);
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
                // The libraries that Pem uses are signed, and the JVM would verify their signatures
                // at every start.
                .filter(name -> !name.startsWith("io/larder/base/Pem"))
                .toList()) {
          Class.forName(
              name.replaceFirst("\\.class$", "").replace('/', '.'),
              false,
              AotTrainingRun.class.getClassLoader());
        }
      }
    }
  }
}
