package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.AffinityBuilder;
import io.fabric8.kubernetes.api.model.IntOrString;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaimBuilder;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.DaemonSetBuilder;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetBuilder;
import io.fabric8.kubernetes.api.model.policy.v1.PodDisruptionBudget;
import io.fabric8.kubernetes.api.model.policy.v1.PodDisruptionBudgetBuilder;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.operator.common.Ownership;
import io.larder.operator.revision.LogSettings;
import io.larder.operator.revision.PodRevision;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Builds the Kubernetes objects that a CacheGroup asks for. There is no Service among them, because
 * members and clients find each other in Redis. The workloads only create pods, and {@link
 * GroupRollout} updates them.
 */
public record CacheGroupModel(CacheGroup group, FileSystem fileSystem, Installation installation) {
  static final String COMPONENT = Api.CACHE_SERVER;

  private static final String OVERRIDE_LABEL = Api.GROUP + "/override";

  static Map<String, String> labels(CacheGroup group) {
    return Api.labels(COMPONENT, "cache-group", group.getMetadata().getName());
  }

  static String workloadName(CacheGroup group) {
    return group.getMetadata().getName() + "-cache";
  }

  static String podName(CacheGroup group, int ordinal) {
    return workloadName(group) + "-" + ordinal;
  }

  private ObjectMeta metadata(String name) {
    return Ownership.metadata(group, name, labels(group));
  }

  private PodTemplateSpec template(
      Map<String, String> labels, PodSpec pod, CacheGroup.@Nullable NodeOverride override) {
    PodTemplateSpec template =
        installation.template(
            group.getMetadata().getNamespace(),
            new ObjectMetaBuilder().withLabels(labels).build(),
            pod,
            group.getSpec().podSettings(override));
    return PodRevision.addTo(
        LogSettings.moveToAnnotations(template), GroupWorkloads.isMixed(group), ownersChoices());
  }

  /** Returns all that the group's owner can set for the pods, as opposed to the chart. */
  private List<@Nullable Object> ownersChoices() {
    CacheGroup.Spec spec = group.getSpec();
    return Arrays.asList(
        spec.cache(),
        spec.options(),
        spec.podSettings(null),
        spec.tolerations(),
        spec.hostNetwork(),
        spec.port(),
        spec.overrides(),
        fileSystem.secretNames(),
        // A longer list would change the digest of every group that has no identity.
        fileSystem.getSpec().identity() == null
            ? fileSystem.getSpec().serviceAccountName()
            : Arrays.asList(
                fileSystem.getSpec().serviceAccountName(), fileSystem.getSpec().identity()));
  }

  public StatefulSet statefulSet(int replicas) {
    CacheGroup.ClaimTemplate claim = group.getSpec().cache().volumeClaimTemplate();
    PodSpec pod =
        new MemberPod(group, null, fileSystem, installation)
            .spec()
            .addNewTopologySpreadConstraint()
            .withMaxSkew(1)
            .withTopologyKey("kubernetes.io/hostname")
            .withWhenUnsatisfiable("ScheduleAnyway")
            .withNewLabelSelector()
            .withMatchLabels(labels(group))
            .endLabelSelector()
            .endTopologySpreadConstraint()
            .build();
    return new StatefulSetBuilder()
        .withMetadata(metadata(workloadName(group)))
        .withNewSpec()
        .withReplicas(replicas)
        .withServiceName(workloadName(group))
        .withPodManagementPolicy("Parallel")
        .withMinReadySeconds((int) GroupMember.MIN_READY.toSeconds())
        .withNewUpdateStrategy()
        .withType("OnDelete")
        .endUpdateStrategy()
        .withNewSelector()
        .withMatchLabels(labels(group))
        .endSelector()
        .withNewPersistentVolumeClaimRetentionPolicy()
        .withWhenDeleted("Delete")
        .withWhenScaled("Retain")
        .endPersistentVolumeClaimRetentionPolicy()
        .withVolumeClaimTemplates(
            claim == null
                ? List.of()
                : List.of(
                    new PersistentVolumeClaimBuilder()
                        .withNewMetadata()
                        .withName(MemberPod.CACHE_VOLUME)
                        .endMetadata()
                        .withSpec(claim.spec())
                        .build()))
        .withTemplate(template(labels(group), pod, null))
        .endSpec()
        .build();
  }

  /** A member that is not ready serves nobody, so it may always be evicted from a node. */
  PodDisruptionBudget disruptionBudget() {
    return new PodDisruptionBudgetBuilder()
        .withMetadata(metadata(workloadName(group)))
        .withNewSpec()
        .withMaxUnavailable(new IntOrString(1))
        .withUnhealthyPodEvictionPolicy("AlwaysAllow")
        .withNewSelector()
        .withMatchLabels(labels(group))
        .endSelector()
        .endSpec()
        .build();
  }

  /**
   * Returns one DaemonSet for each override, and a last one for all other nodes. Each excludes the
   * nodes of those before it, so that no node runs two members.
   */
  public List<DaemonSet> daemonSets() {
    var sets = new ArrayList<DaemonSet>();
    var excludeEarlier = new ArrayList<NodeSelectorRequirement>();
    for (CacheGroup.NodeOverride override :
        requireNonNullElse(group.getSpec().overrides(), List.<CacheGroup.NodeOverride>of())) {
      var nodes = new ArrayList<>(excludeEarlier);
      nodes.add(new NodeSelectorRequirement(override.nodeLabel(), "In", override.values()));
      sets.add(daemonSet(override, nodes));
      excludeEarlier.add(
          new NodeSelectorRequirement(override.nodeLabel(), "NotIn", override.values()));
    }
    sets.add(daemonSet(null, excludeEarlier));
    return sets;
  }

  private DaemonSet daemonSet(
      CacheGroup.@Nullable NodeOverride override, List<NodeSelectorRequirement> nodes) {
    var labels = new HashMap<>(labels(group));
    labels.put(OVERRIDE_LABEL, override == null ? "" : override.name());
    PodSpecBuilder pod = new MemberPod(group, override, fileSystem, installation).spec();
    if (!nodes.isEmpty()) {
      pod.withAffinity(
          new AffinityBuilder()
              .withNewNodeAffinity()
              .withNewRequiredDuringSchedulingIgnoredDuringExecution()
              .addNewNodeSelectorTerm()
              .withMatchExpressions(nodes)
              .endNodeSelectorTerm()
              .endRequiredDuringSchedulingIgnoredDuringExecution()
              .endNodeAffinity()
              .build());
    }
    // A group's name has no dots, so this name cannot collide with that of another group.
    return new DaemonSetBuilder()
        .withMetadata(
            metadata(workloadName(group) + (override == null ? "" : "." + override.name())))
        .withNewSpec()
        .withMinReadySeconds((int) GroupMember.MIN_READY.toSeconds())
        .withNewUpdateStrategy()
        .withType("OnDelete")
        .endUpdateStrategy()
        .withNewSelector()
        .withMatchLabels(labels)
        .endSelector()
        .withTemplate(template(labels, pod.build(), override))
        .endSpec()
        .build();
  }
}
