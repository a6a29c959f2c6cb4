package io.larder.kubectl.facts;

import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.Restore;
import io.larder.kubectl.api.ClusterReader;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The resources that a volume's attributes or a class's parameters refer to.
 *
 * @param path the directory that the volume shows, unless it is yet to be made for the claim
 * @param restores those of the FileSystem, while it is not ready
 */
public record SourceFacts(
    Named<FileSystem> fileSystem,
    Optional<Named<Dataset>> dataset,
    Optional<String> path,
    List<GroupFacts> groups,
    List<Restore> restores) {
  /** Returns empty if the parameters name no FileSystem. */
  static Optional<SourceFacts> read(
      ClusterReader reader, String namespace, Map<String, String> parameters, List<String> groups) {
    String reference = parameters.getOrDefault(PersistentVolumes.FILE_SYSTEM, "").strip();
    if (!reference.matches(
        namespace.isEmpty() ? "[a-z0-9-]+/[a-z0-9.-]+" : "([a-z0-9-]+/)?[a-z0-9.-]+")) {
      return Optional.empty();
    }
    String owner =
        reference.contains("/") ? reference.substring(0, reference.indexOf('/')) : namespace;
    Named<FileSystem> fileSystem =
        Named.read(
            reader, FileSystem.class, owner, reference.substring(reference.indexOf('/') + 1));
    return Optional.of(
        new SourceFacts(
            fileSystem,
            Optional.ofNullable(parameters.get(PersistentVolumes.DATASET))
                .map(name -> Named.read(reader, Dataset.class, owner, name.strip())),
            Optional.ofNullable(
                parameters.getOrDefault(
                    PersistentVolumes.DIRECTORY, parameters.get(PersistentVolumes.PATH))),
            groups.stream()
                .map(
                    name ->
                        GroupFacts.of(reader, Named.read(reader, CacheGroup.class, owner, name)))
                .toList(),
            restoresOf(reader, fileSystem)));
  }

  private static List<Restore> restoresOf(ClusterReader reader, Named<FileSystem> fileSystem) {
    return fileSystem
        .found()
        .map(FileSystem::getStatus)
        .filter(status -> !status.is("Ready"))
        .flatMap(_ -> reader.quietly().list(Restore.class, fileSystem.namespace()))
        .orElse(List.of())
        .stream()
        .filter(restore -> restore.getSpec().fileSystem().equals(fileSystem.name()))
        .toList();
  }

  /** Every group that the parameters name, for any zone. */
  static List<String> groupsIn(Map<String, String> parameters) {
    return Stream.concat(
            Stream.of(parameters.getOrDefault(PersistentVolumes.CACHE_GROUP, "")),
            Stream.of(
                    parameters
                        .getOrDefault(PersistentVolumes.CACHE_GROUP_BY_ZONE, "")
                        .split("[,\\n]", -1))
                .map(item -> item.replaceFirst(".*[=:]", "")))
        .map(String::strip)
        .filter(name -> !name.isEmpty())
        .distinct()
        .toList();
  }
}
