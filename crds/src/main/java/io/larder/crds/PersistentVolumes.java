package io.larder.crds;

import io.fabric8.kubernetes.api.model.ObjectReference;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import java.util.Map;
import java.util.Optional;

/**
 * Reads the volume attributes of Larder's PersistentVolumes, for both the operator and the driver.
 */
public final class PersistentVolumes {
  public static final String FILE_SYSTEM = "fileSystem";

  /** The attribute for an existing directory, which the volume shows but does not own. */
  public static final String PATH = "path";

  /** The attribute for a directory that was created for the volume. */
  public static final String DIRECTORY = "directory";

  /** The attribute for the inode of that directory. */
  public static final String INODE = "inode";

  /** The attribute for a Dataset that the volume shows. {@link #PATH} is then a directory in it. */
  public static final String DATASET = "dataset";

  public static final String CACHE_GROUP = "cacheGroup";
  public static final String CACHE_GROUP_BY_ZONE = "cacheGroupByZone";
  public static final String CACHE_DISK = "cacheDisk";

  private PersistentVolumes() {}

  public static boolean isOurs(PersistentVolume volume) {
    return volume.getSpec().getCsi() != null
        && Api.DRIVER.equals(volume.getSpec().getCsi().getDriver());
  }

  /**
   * Returns whether the volume belongs to this FileSystem. If the attribute names a FileSystem
   * without a namespace, the claim's namespace applies.
   */
  public static boolean isOf(PersistentVolume volume, String namespace, String fileSystem) {
    if (!isOurs(volume)) {
      return false;
    }
    String named =
        volume.getSpec().getCsi().getVolumeAttributes().getOrDefault(FILE_SYSTEM, "").strip();
    ObjectReference claim = volume.getSpec().getClaimRef();
    return named.equals(namespace + "/" + fileSystem)
        || (named.equals(fileSystem) && claim != null && namespace.equals(claim.getNamespace()));
  }

  /** Returns the name of the Dataset that the volume shows, in its FileSystem's namespace. */
  public static Optional<String> datasetOf(PersistentVolume volume) {
    return Optional.ofNullable(volume.getSpec().getCsi().getVolumeAttributes().get(DATASET))
        .map(String::strip);
  }

  /**
   * Returns the directory of the file system, or of its Dataset, that the volume shows as its root.
   */
  public static String topOf(PersistentVolume volume) {
    Map<String, String> attributes = volume.getSpec().getCsi().getVolumeAttributes();
    return attributes.getOrDefault(DIRECTORY, attributes.getOrDefault(PATH, "/"));
  }
}
