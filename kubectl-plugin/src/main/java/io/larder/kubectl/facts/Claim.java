package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.crds.Api;
import io.larder.kubectl.api.ClusterReader;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * A claim that a pod names, with its volume once it is bound, and otherwise with its class.
 *
 * @param isReadOnly whether the pod or the claim's access mode asks for a read-only mount
 */
public record Claim(
    Named<PersistentVolumeClaim> claim,
    boolean isReadOnly,
    Optional<PersistentVolume> volume,
    Optional<Named<StorageClass>> storageClass) {
  private static final String PROVISIONER = "volume.kubernetes.io/storage-provisioner";

  /** Reads the pod's claims, and leaves out those that are known to be another driver's. */
  public static List<Claim> readAll(ClusterReader reader, Target target) {
    var claims = new LinkedHashMap<String, Claim>();
    for (Volume volume : target.pod().getSpec().getVolumes()) {
      var source = volume.getPersistentVolumeClaim();
      if (source != null || (volume.getEphemeral() != null && target.podlessJob().isEmpty())) {
        claims.computeIfAbsent(
            source == null
                ? target.pod().getMetadata().getName() + "-" + volume.getName()
                : source.getClaimName(),
            name ->
                of(
                    reader,
                    Named.read(reader, PersistentVolumeClaim.class, target.namespace(), name),
                    source != null && Boolean.TRUE.equals(source.getReadOnly())));
      }
    }
    return claims.values().stream().filter(Claim::mayBeOurs).toList();
  }

  static Claim of(ClusterReader reader, Named<PersistentVolumeClaim> named, boolean isReadOnly) {
    var bare = new Claim(named, isReadOnly, Optional.empty(), Optional.empty());
    PersistentVolumeClaim claim = named.found().orElse(null);
    if (claim == null || !bare.mayBeOurs()) {
      return bare;
    }
    Optional<PersistentVolume> volume =
        bare.volumeName()
            .flatMap(
                name -> reader.get(PersistentVolume.class, ClusterReader.ANYWHERE, name).found());
    return new Claim(
        named,
        isReadOnly || claim.getSpec().getAccessModes().equals(List.of("ReadOnlyMany")),
        volume,
        Optional.ofNullable(claim.getSpec().getStorageClassName())
            .filter(name -> !name.isEmpty() && volume.isEmpty())
            .map(name -> Named.read(reader, StorageClass.class, ClusterReader.ANYWHERE, name)));
  }

  public String name() {
    return claim.name();
  }

  public Optional<String> volumeName() {
    return claim
        .found()
        .map(found -> found.getSpec().getVolumeName())
        .filter(name -> !name.isEmpty());
  }

  public boolean isBound() {
    return claim
        .found()
        .map(PersistentVolumeClaim::getStatus)
        .filter(status -> "Bound".equals(status.getPhase()))
        .isPresent();
  }

  /** The driver that serves the claim or is to provision it, if that can be seen. */
  private Optional<String> driver() {
    return volume
        .map(found -> found.getSpec().getCsi() == null ? "" : found.getSpec().getCsi().getDriver())
        .or(() -> claim.found().map(found -> found.getMetadata().getAnnotations().get(PROVISIONER)))
        .or(() -> storageClass.flatMap(Named::found).map(StorageClass::getProvisioner));
  }

  public boolean isOurs() {
    return driver().equals(Optional.of(Api.DRIVER));
  }

  boolean mayBeOurs() {
    return isOurs() || driver().isEmpty();
  }

  /** The volume's attributes, or else the parameters of the class. */
  public Map<String, String> parameters() {
    return volume
        .map(found -> found.getSpec().getCsi())
        .map(csi -> csi.getVolumeAttributes())
        .or(() -> storageClass.flatMap(Named::found).map(StorageClass::getParameters))
        .orElse(Map.of());
  }

  List<String> mountOptions() {
    return volume
        .map(found -> found.getSpec().getMountOptions())
        .or(() -> storageClass.flatMap(Named::found).map(StorageClass::getMountOptions))
        .orElse(List.of());
  }
}
