package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** The last release, as {@code hack/previous-release.sh} builds it from the project's history. */
public final class Release {
  /** The release's abbreviated commit hash, which is also the tag of its image. */
  public static final String NAME = readCommit().substring(0, 7);

  private static final Path TREE = Machine.CACHE.resolve("releases").resolve(NAME);

  private Release() {}

  /** Returns the release's source tree, with {@code charts/} and the built {@code dist/}. */
  public static Path root() {
    requireBuilt("dist/.stamp", "hack/previous-release.sh");
    return TREE;
  }

  /** Returns the archive of the image {@code larder:NAME}. */
  public static Path image() {
    requireBuilt("dist/.image-stamp", "hack/previous-release.sh image");
    return TREE.resolve("dist/image.tar");
  }

  private static void requireBuilt(String markerFile, String command) {
    if (!Files.exists(TREE.resolve(markerFile))) {
      throw new IllegalStateException("the release " + NAME + " is not built; run: " + command);
    }
  }

  private static String readCommit() {
    try {
      return Files.readString(Machine.ROOT.resolve("hack/previous-release.commit"));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
