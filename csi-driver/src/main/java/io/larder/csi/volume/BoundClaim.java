package io.larder.csi.volume;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ObjectReference;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeSpec;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.PersistentVolumes;
import io.larder.handover.claims.Claim;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The claim that a PersistentVolume is bound to. The components are a part of the format of {@code
 * workloads.json}.
 *
 * @param directoryInode the inode of the claim's own directory, or 0 if it has none
 */
public record BoundClaim(String namespace, String name, String uid, long directoryInode) {
  /** Where the kubelet publishes a volume. The group is the name of its PersistentVolume. */
  private static final Pattern KUBELET_TARGET =
      Pattern.compile(".*/volumes/kubernetes\\.io~csi/([^/]+)/mount");

  /** The name of the PersistentVolume that the kubelet publishes at this path. */
  public static Optional<String> volumeNameAt(String target) {
    return Optional.of(KUBELET_TARGET.matcher(target))
        .filter(Matcher::matches)
        .map(parts -> parts.group(1));
  }

  /** Reads the PersistentVolume with this name. */
  public static Optional<BoundClaim> find(KubernetesClient client, String volumeName) {
    return Optional.ofNullable(client.persistentVolumes().withName(volumeName).get())
        .map(PersistentVolume::getSpec)
        .filter(volume -> volume.getClaimRef() != null)
        .map(BoundClaim::of);
  }

  private static BoundClaim of(PersistentVolumeSpec volume) {
    ObjectReference claim = volume.getClaimRef();
    return new BoundClaim(
        claim.getNamespace(),
        claim.getName(),
        requireNonNullElse(claim.getUid(), ""),
        Optional.ofNullable(volume.getCsi())
            .map(csi -> csi.getVolumeAttributes().get(PersistentVolumes.INODE))
            .filter(inode -> inode.matches("[0-9]{1,18}"))
            .map(Long::parseLong)
            .orElse(0L));
  }

  /** The claim as a mount's server knows it. */
  public Claim forServer() {
    return new Claim(namespace, name, directoryInode);
  }
}
