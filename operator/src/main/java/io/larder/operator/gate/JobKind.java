package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.GenericKubernetesResourceList;
import io.fabric8.kubernetes.api.model.OwnerReference;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.MixedOperation;
import io.fabric8.kubernetes.client.dsl.NonNamespaceOperation;
import io.fabric8.kubernetes.client.dsl.Resource;
import io.fabric8.kubernetes.client.dsl.base.ResourceDefinitionContext;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The kinds of job whose gates in Kueue the operator opens, and through which it finds the top
 * owner of a pod. The chart grants access to just these, and a cluster may lack any but the first.
 */
enum JobKind {
  JOB("batch", "v1", "Job"),
  JOB_SET("jobset.x-k8s.io", "v1alpha2", "JobSet"),
  TRAIN_JOB("trainer.kubeflow.org", "v1alpha1", "TrainJob"),
  PYTORCH_JOB("kubeflow.org", "v1", "PyTorchJob"),
  MPI_JOB("kubeflow.org", "v2beta1", "MPIJob"),
  RAY_JOB("ray.io", "v1", "RayJob"),
  RAY_CLUSTER("ray.io", "v1", "RayCluster");

  private final String group;
  private final String version;
  private final String kind;

  JobKind(String group, String version, String kind) {
    this.group = group;
    this.version = version;
    this.kind = kind;
  }

  static Optional<JobKind> of(OwnerReference owner) {
    return Stream.of(values())
        .filter(known -> known.kind.equals(owner.getKind()))
        .filter(known -> owner.getApiVersion().startsWith(known.group + "/"))
        .findFirst();
  }

  /** The items in a list of a built-in kind lack their type, which an event about them needs. */
  void setTypeOf(GenericKubernetesResource job) {
    job.setApiVersion(group + "/" + version);
    job.setKind(kind);
  }

  MixedOperation<
          GenericKubernetesResource,
          GenericKubernetesResourceList,
          Resource<GenericKubernetesResource>>
      resources(KubernetesClient client) {
    return client.genericKubernetesResources(
        new ResourceDefinitionContext.Builder()
            .withGroup(group)
            .withVersion(version)
            .withKind(kind)
            .withPlural(kind.toLowerCase(Locale.ROOT) + "s")
            .withNamespaced(true)
            .build());
  }

  NonNamespaceOperation<
          GenericKubernetesResource,
          GenericKubernetesResourceList,
          Resource<GenericKubernetesResource>>
      in(KubernetesClient client, String namespace) {
    return resources(client).inNamespace(namespace);
  }
}
