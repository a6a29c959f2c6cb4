package io.larder.kubectl.facts;

import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupGate;
import io.larder.crds.WarmupJob;
import io.larder.kubectl.api.ClusterReader;
import java.util.Optional;

/** The WarmupJob that a gate names, with the group that it warms and that group's FileSystem. */
public record GateFacts(
    WarmupGate gate,
    Named<WarmupJob> warmup,
    Optional<GroupFacts> group,
    Optional<Named<FileSystem>> fileSystem) {
  static GateFacts read(ClusterReader reader, WarmupGate gate) {
    Named<WarmupJob> warmup = Named.read(reader, WarmupJob.class, gate.namespace(), gate.name());
    Optional<Named<CacheGroup>> group =
        warmup
            .found()
            .map(
                job -> Named.read(reader, CacheGroup.class, job.groupNamespace(), job.groupName()));
    return new GateFacts(
        gate,
        warmup,
        group.map(named -> GroupFacts.of(reader, named)),
        group
            .flatMap(Named::found)
            .map(
                found ->
                    Named.read(
                        reader,
                        FileSystem.class,
                        found.getMetadata().getNamespace(),
                        found.getSpec().fileSystem())));
  }
}
