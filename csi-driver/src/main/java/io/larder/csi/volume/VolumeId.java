package io.larder.csi.volume;

import io.larder.base.Hashing;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The id of a volume that has a directory of its own. Calls that get nothing but an id find all
 * they need in it. It holds no path, so none can be made to lead anywhere else.
 */
public record VolumeId(String namespace, String fileSystem, long inode, String stamp) {
  private static final Pattern FORM =
      Pattern.compile("v1/([a-z0-9-]+)/([a-z0-9][a-z0-9.-]*)/([0-9]{1,18})/([0-9a-f]{24})");

  /** Empty for a volume that only shows a {@code path}. */
  public static Optional<VolumeId> parse(String text) {
    return Optional.of(FORM.matcher(text))
        .filter(Matcher::matches)
        .map(
            parts ->
                new VolumeId(
                    parts.group(1),
                    parts.group(2),
                    Long.parseLong(parts.group(3)),
                    parts.group(4)));
  }

  /** Kubernetes names a volume after the UID of its claim. */
  public static String stampFor(String volumeName) {
    return Hashing.shortName(volumeName, 12);
  }

  public String encode() {
    return "v1/" + namespace + "/" + fileSystem + "/" + inode + "/" + stamp;
  }
}
