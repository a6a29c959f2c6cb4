package io.larder.e2e.cluster.support;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Reads and applies the manifests in {@code examples/}. */
public final class Examples {
  public static final Path DIRECTORY = Machine.ROOT.resolve("examples");

  private Examples() {}

  /** Returns an example's text, with the test's namespace in place of {@code ml}. */
  public static String read(Kube kube, String file) {
    try {
      return Files.readString(DIRECTORY.resolve(file))
          .replace("namespace: ml", "namespace: " + kube.namespace())
          .replace("fileSystem: ml/", "fileSystem: " + kube.namespace() + "/");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public static void apply(Kube kube, String... files) {
    for (String file : files) {
      kube.apply(read(kube, file));
    }
  }
}
