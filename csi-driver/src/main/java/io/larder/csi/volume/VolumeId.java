package io.larder.csi.volume;

import io.larder.base.Hashing;
import java.util.Optional;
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
  private static final Pattern FORMAT =
      Pattern.compile("v1/([a-z0-9-]+)/([a-z0-9][a-z0-9.-]*)/([0-9]{1,18})/([0-9a-f]{24})");

  /**
   * Returns empty for any other id, such as that of a volume that publishes an existing {@code
   * path}.
   */
  public static Optional<VolumeId> parse(String text) {
    return Optional.of(FORMAT.matcher(text))
        .filter(Matcher::matches)
        .map(
            parts ->
                new VolumeId(
                    parts.group(1),
                    parts.group(2),
                    Long.parseLong(parts.group(3)),
                    parts.group(4)));
  }

  /**
   * Derives an owner tag from a volume's name. Kubernetes names a volume after its claim's UID, so
   * the tag is unique to the claim.
   */
  public static String ownerTagFor(String volumeName) {
    return Hashing.shortName(volumeName, 12);
  }

  public String encode() {
    return "v1/" + namespace + "/" + fileSystem + "/" + inode + "/" + ownerTag;
  }
}
