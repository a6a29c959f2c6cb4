package io.larder.e2e.cluster;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** The manifests in {@code examples/}. */
final class Examples {
  static final Path DIRECTORY = Machine.ROOT.resolve("examples");

  private Examples() {}

  /** An example's text, with this namespace in place of {@code ml}. */
  static String read(Kube kube, String file) {
    try {
      return Files.readString(DIRECTORY.resolve(file))
          .replace("namespace: ml", "namespace: " + kube.namespace())
          .replace("fileSystem: ml/", "fileSystem: " + kube.namespace() + "/");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static void apply(Kube kube, String... files) {
    for (String file : files) {
      kube.apply(read(kube, file));
    }
  }
}
