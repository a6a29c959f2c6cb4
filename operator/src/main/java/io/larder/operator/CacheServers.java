package io.larder.operator;

import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetStatus;
import io.javaoperatorsdk.operator.api.config.informer.InformerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.processing.dependent.kubernetes.CRUDKubernetesDependentResource;
import io.javaoperatorsdk.operator.processing.dependent.kubernetes.KubernetesDependentResourceConfigBuilder;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.PodDefaults;
import java.util.Objects;

/** Keeps a group's StatefulSet as its {@link CacheGroupModel} says. */
final class CacheServers extends CRUDKubernetesDependentResource<StatefulSet, CacheGroup> {
  private final PodDefaults pods;

  CacheServers(PodDefaults pods) {
    super(StatefulSet.class);
    this.pods = pods;
    configureWith(
        new KubernetesDependentResourceConfigBuilder<StatefulSet>()
            .withKubernetesDependentInformerConfig(
                InformerConfiguration.builder(StatefulSet.class)
                    .withLabelSelector(Api.MANAGED)
                    .build())
            .build());
  }

  @Override
  protected StatefulSet desired(CacheGroup group, Context<CacheGroup> context) {
    return new CacheGroupModel(
            group, context.getSecondaryResource(FileSystem.class).orElseThrow(), pods)
        .statefulSet();
  }

  /** Whether every pod has been made from the current template. */
  static boolean isRolledOut(StatefulSet servers) {
    StatefulSetStatus status = servers.getStatus();
    return status != null
        && Objects.equals(status.getObservedGeneration(), servers.getMetadata().getGeneration())
        && Objects.equals(status.getUpdatedReplicas(), servers.getSpec().getReplicas());
  }
}
