package io.larder.operator.restore;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectReference;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.operator.common.Claims;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A PersistentVolume of the FileSystem that is being restored. */
record ClaimVolume(PersistentVolume volume) {
  /** The end of the id of a volume that has a directory of its own. */
  private static final Pattern INODE_AND_TAG = Pattern.compile(".*/([0-9]{1,18})/([0-9a-f]{24})");

  /** The inode and the owner tag of the directory that was made for a volume. */
  record Directory(long inode, String ownerTag) {}

  static List<ClaimVolume> all(KubernetesClient client, FileSystem fileSystem) {
    ObjectMeta metadata = fileSystem.getMetadata();
    return client.persistentVolumes().list().getItems().stream()
        .filter(
            volume -> PersistentVolumes.isOf(volume, metadata.getNamespace(), metadata.getName()))
        .map(ClaimVolume::new)
        .toList();
  }

  /** Returns the claim that is bound to the volume. */
  Optional<ObjectReference> claim() {
    return Optional.ofNullable(volume.getSpec().getClaimRef())
        .filter(_ -> !Claims.isReleased(volume));
  }

  /** Returns the claim as NAMESPACE/NAME. */
  Optional<String> claimName() {
    return claim().map(claim -> claim.getNamespace() + "/" + claim.getName());
  }

  Optional<Directory> ownDirectory() {
    return Optional.ofNullable(volume.getSpec().getCsi().getVolumeHandle())
        .filter(
            _ ->
                volume
                    .getSpec()
                    .getCsi()
                    .getVolumeAttributes()
                    .containsKey(PersistentVolumes.DIRECTORY))
        .map(INODE_AND_TAG::matcher)
        .filter(Matcher::matches)
        .map(parts -> new Directory(Long.parseLong(parts.group(1)), parts.group(2)));
  }

  long sizeBytes() {
    Quantity size = volume.getSpec().getCapacity().get("storage");
    return size == null ? 0 : Quantity.getAmountInBytes(size).longValue();
  }
}
