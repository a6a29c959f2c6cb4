package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.PersistentVolumes;
import java.util.List;
import java.util.Optional;

/** Finds the claims that resources name, and their PersistentVolumes. */
public record Claims(KubernetesClient client, String namespace) {
  public Optional<PersistentVolumeClaim> find(String name) {
    return Optional.ofNullable(
        client.persistentVolumeClaims().inNamespace(namespace).withName(name).get());
  }

  /** Returns the claim's volume, and fails unless it is bound to one of this FileSystem. */
  public PersistentVolume volumeOf(String name, String fileSystem) {
    return volumeOf(name, namespace, fileSystem);
  }

  /** The same for a FileSystem of the namespace {@code owner}. */
  public PersistentVolume volumeOf(String name, String owner, String fileSystem) {
    Optional<PersistentVolumeClaim> claim = find(name);
    PersistentVolume volume =
        claim
            .filter(
                found -> found.getStatus() != null && "Bound".equals(found.getStatus().getPhase()))
            .map(
                bound -> client.persistentVolumes().withName(bound.getSpec().getVolumeName()).get())
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.NO_SUCH_ENTRY,
                        "the claim '"
                            + name
                            + "' "
                            + (claim.isEmpty()
                                ? "does not exist in this namespace"
                                : "is not bound")));
    if (!PersistentVolumes.isOf(volume, owner, fileSystem)) {
      throw LarderException.invalid(
          "the claim '"
              + name
              + "' is not of the FileSystem '"
              + (owner.equals(namespace) ? "" : owner + "/")
              + fileSystem
              + "'");
    }
    return volume;
  }

  /** Returns whether the volume's claim has been deleted. */
  public static boolean isReleased(PersistentVolume volume) {
    return volume.getStatus() != null
        && List.of("Released", "Failed").contains(String.valueOf(volume.getStatus().getPhase()));
  }
}
