package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.kubectl.api.ClusterReader;
import java.util.List;

/** A CacheGroup, and the pods of its members if it is not ready and they can be seen. */
public record GroupFacts(Named<CacheGroup> group, List<Pod> members) {
  static GroupFacts of(ClusterReader reader, Named<CacheGroup> group) {
    boolean isUnready =
        group.found().map(CacheGroup::getStatus).filter(status -> !status.is("Ready")).isPresent();
    String selector =
        ControlPlane.selector(Api.CACHE_SERVER) + "," + Api.CACHE_GROUP_LABEL + "=" + group.name();
    return new GroupFacts(
        group,
        isUnready
            ? reader.quietly().list(Pod.class, group.namespace(), selector, "").orElse(List.of())
            : List.of());
  }
}
