package io.larder.csi.volume;

import io.grpc.Status;
import io.larder.base.Hashing;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The CSI id of a volume that has its own claim directory. Some calls get nothing but the id, so it
 * holds all that is needed to find the directory. It deliberately holds no path, so that an id
 * cannot be made to lead to any other directory.
 *
 * @param ownerTag the tag that the directory was given when it was created for this volume
 */
public record VolumeId(String namespace, String fileSystem, long inode, String ownerTag) {
  /** In version 2, a digest takes the place of a name that would make the id too long. */
  private static final Pattern FORMAT =
      Pattern.compile("v([12])/([a-z0-9-]+)/([a-z0-9][a-z0-9.-]*)/([0-9]{1,18})/([0-9a-f]{24})");

  /** The limit that CSI sets for a string. */
  private static final int MAX_BYTES = 128;

  /**
   * Returns empty for any other id, such as that of a volume that publishes an existing {@code
   * path}.
   *
   * @param fileSystemsIn lists the names of a namespace's FileSystems
   */
  static Optional<VolumeId> parse(String text, Function<String, List<String>> fileSystemsIn) {
    Matcher parts = FORMAT.matcher(text);
    if (!parts.matches()) {
      return Optional.empty();
    }
    String fileSystem =
        parts.group(1).equals("1")
            ? parts.group(3)
            : fileSystemsIn.apply(parts.group(2)).stream()
                .filter(name -> digestOf(name).equals(parts.group(3)))
                .findFirst()
                .orElseThrow(
                    () ->
                        Status.FAILED_PRECONDITION
                            .withDescription(
                                "the volume's FileSystem is no longer in the namespace "
                                    + parts.group(2))
                            .asRuntimeException());
    return Optional.of(
        new VolumeId(parts.group(2), fileSystem, Long.parseLong(parts.group(4)), parts.group(5)));
  }

  /** The inode of the volume's claim directory, if it has one. */
  public static Optional<Long> inodeOf(String text) {
    return Optional.of(FORMAT.matcher(text))
        .filter(Matcher::matches)
        .map(parts -> Long.parseLong(parts.group(4)));
  }

  /** The owner tag of the volume's claim directory, if it has one. */
  public static Optional<String> ownerTagOf(String text) {
    return Optional.of(FORMAT.matcher(text)).filter(Matcher::matches).map(parts -> parts.group(5));
  }

  private static String digestOf(String fileSystem) {
    return Hashing.shortName(fileSystem, 8);
  }

  /**
   * Derives an owner tag from a volume's name. Kubernetes names a volume after its claim's UID, so
   * the tag is unique to the claim.
   */
  public static String ownerTagFor(String volumeName) {
    return Hashing.shortName(volumeName, 12);
  }

  public String encode() {
    String directory = "/" + inode + "/" + ownerTag;
    String named = "v1/" + namespace + "/" + fileSystem + directory;
    return named.length() <= MAX_BYTES
        ? named
        : "v2/" + namespace + "/" + digestOf(fileSystem) + directory;
  }
}
