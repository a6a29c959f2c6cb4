package io.larder.crds;

import io.larder.base.Hashing;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The CSI id of a snapshot, which is the handle in its VolumeSnapshotContent.
 *
 * @param fileSystemKey the FileSystem's name, or {@code ~} and a digest of a name that is too long
 * @param tag the name of the snapshot's directory
 */
public record SnapshotId(String namespace, String fileSystemKey, String tag) {
  private static final Pattern FORMAT =
      Pattern.compile("s1/([a-z0-9-]+)/(~?[a-z0-9][a-z0-9.-]*)/([0-9a-f]{24})");

  /** With the longest namespace, this keeps an id within CSI's limit of 128 bytes. */
  private static final int MAX_NAME_CHARS = 36;

  /** Kubernetes names a snapshot after its VolumeSnapshot's UID, so the id is unique to that. */
  public static SnapshotId of(FileSystem fileSystem, String snapshotName) {
    return new SnapshotId(
        fileSystem.getMetadata().getNamespace(),
        keyOf(fileSystem),
        Hashing.shortName(snapshotName, 12));
  }

  /** Returns empty for a text that is no such id. */
  public static Optional<SnapshotId> parse(String text) {
    return Optional.of(FORMAT.matcher(text))
        .filter(Matcher::matches)
        .map(parts -> new SnapshotId(parts.group(1), parts.group(2), parts.group(3)));
  }

  private static String keyOf(FileSystem fileSystem) {
    String name = fileSystem.getMetadata().getName();
    return name.length() <= MAX_NAME_CHARS ? name : "~" + Hashing.shortName(name, 8);
  }

  public boolean isOf(FileSystem fileSystem) {
    return namespace.equals(fileSystem.getMetadata().getNamespace())
        && fileSystemKey.equals(keyOf(fileSystem));
  }

  public String encode() {
    return "s1/" + namespace + "/" + fileSystemKey + "/" + tag;
  }
}
