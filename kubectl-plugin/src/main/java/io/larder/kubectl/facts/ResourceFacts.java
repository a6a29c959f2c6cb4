package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Event;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.Restore;
import io.larder.crds.WarmupJob;
import io.larder.kubectl.api.ClusterReader;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;

/**
 * Larder's resources in one namespace or in all, with the classes, claims and volumes that use
 * them.
 *
 * @param classes what each of Larder's StorageClasses refers to, by its name
 * @param claims the claims that are unbound, or have had a warning
 * @param leftVolumes the events of each volume that should have been deleted, by its name
 * @param unservedKinds the kinds whose CRDs are not installed
 */
public record ResourceFacts(
    List<FileSystem> fileSystems,
    List<GroupFacts> groups,
    List<Dataset> datasets,
    List<WarmupJob> warmups,
    List<Restore> restores,
    Map<String, SourceFacts> classes,
    List<ClaimFacts> claims,
    Map<String, EventLog> leftVolumes,
    List<String> unservedKinds) {
  public static ResourceFacts read(ClusterReader reader, String namespace) {
    boolean isWholeCluster = namespace.equals(ClusterReader.ANYWHERE);
    return new ResourceFacts(
        all(reader, FileSystem.class, namespace),
        all(reader, CacheGroup.class, namespace).stream()
            .map(group -> GroupFacts.of(reader, Named.of(group)))
            .toList(),
        all(reader, Dataset.class, namespace),
        all(reader, WarmupJob.class, namespace),
        all(reader, Restore.class, namespace),
        isWholeCluster ? classes(reader) : Map.of(),
        claims(reader, namespace),
        isWholeCluster ? leftVolumes(reader) : Map.of(),
        reader.unservedKinds());
  }

  private static <T extends HasMetadata> List<T> all(
      ClusterReader reader, Class<T> kind, String namespace) {
    return reader.list(kind, namespace).orElse(List.of());
  }

  private static Map<String, SourceFacts> classes(ClusterReader reader) {
    var classes = new TreeMap<String, SourceFacts>();
    for (StorageClass found : all(reader, StorageClass.class, ClusterReader.ANYWHERE)) {
      if (Api.DRIVER.equals(found.getProvisioner())) {
        SourceFacts.read(
                reader, "", found.getParameters(), SourceFacts.groupsIn(found.getParameters()))
            .ifPresent(source -> classes.put(found.getMetadata().getName(), source));
      }
    }
    return classes;
  }

  private static List<ClaimFacts> claims(ClusterReader reader, String namespace) {
    Set<String> warned =
        reader
            .list(
                Event.class,
                namespace,
                "",
                "involvedObject.kind=PersistentVolumeClaim,type=Warning")
            .orElse(List.of())
            .stream()
            .map(event -> String.valueOf(event.getInvolvedObject().getUid()))
            .collect(Collectors.toSet());
    return all(reader, PersistentVolumeClaim.class, namespace).stream()
        .filter(
            claim ->
                claim.getStatus() == null
                    || !"Bound".equals(claim.getStatus().getPhase())
                    || warned.contains(claim.getMetadata().getUid()))
        .map(claim -> Claim.of(reader, Named.of(claim), false))
        .filter(Claim::mayBeOurs)
        .map(claim -> ClaimFacts.read(reader, claim, Optional.empty(), Optional.empty()))
        .toList();
  }

  private static Map<String, EventLog> leftVolumes(ClusterReader reader) {
    return all(reader, PersistentVolume.class, ClusterReader.ANYWHERE).stream()
        .filter(
            volume ->
                PersistentVolumes.isOurs(volume)
                    && "Delete".equals(volume.getSpec().getPersistentVolumeReclaimPolicy()))
        .filter(
            volume ->
                volume.getStatus() != null
                    && String.valueOf(volume.getStatus().getPhase()).matches("Released|Failed"))
        .collect(
            Collectors.toMap(
                volume -> volume.getMetadata().getName(),
                volume -> EventLog.read(reader, volume),
                (first, _) -> first,
                TreeMap::new));
  }
}
