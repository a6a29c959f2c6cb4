package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.larder.crds.Api;
import io.larder.crds.Installation;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.PodSettings;
import io.larder.crds.PodTrouble;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * Has Kubernetes bind a claim whose class says {@code WaitForFirstConsumer}. The operator needs the
 * claim's volume before it can start its work, and the pods that would bind the claim may be
 * waiting at a gate for that very work.
 *
 * <p>It runs a Job whose pod names the claim, mounts nothing and ends at once. Larder's volumes
 * belong to no zone, so the node that this pod gets decides nothing. That is not so for the volumes
 * of other drivers, whose claims are left alone.
 *
 * @param labels gives the labels of a primary resource's Jobs
 * @param <P> the primary resource
 */
public record ClaimBinder<P extends HasMetadata>(
    OperatorContext operator,
    OwnedDependent<Job, P> jobs,
    PodCache<P> pods,
    Function<P, Map<String, String>> labels) {
  public static String jobName(HasMetadata primary) {
    return Jobs.baseName(primary) + "-bind";
  }

  /** Says what the claim waits for, or returns empty if it needs no consumer or does not exist. */
  public Optional<ConditionSpec> bind(
      Context<P> context, @Nullable String claimName, @Nullable PodSettings settings) {
    if (claimName == null) {
      return Optional.empty();
    }
    P primary = context.getPrimaryResource();
    KubernetesClient client = context.getClient();
    Optional<PersistentVolumeClaim> unbound =
        new Claims(client, primary.getMetadata().getNamespace())
            .find(claimName)
            .filter(claim -> !claim.isMarkedForDeletion())
            .filter(
                claim ->
                    claim.getStatus() == null || "Pending".equals(claim.getStatus().getPhase()));
    Optional<Job> existing = jobs.cached(primary, jobName(primary));
    if (unbound.isEmpty() || (existing.isEmpty() && !waitsForConsumer(client, unbound.get()))) {
      existing.ifPresent(job -> client.resource(job).delete());
      return Optional.empty();
    }
    Job job = existing.orElseGet(() -> jobs.apply(job(primary, claimName, settings), context));
    List<Pod> jobPods =
        pods.podsOf(primary).stream().filter(pod -> pod.hasOwnerReferenceFor(job)).toList();
    var unstarted = new UnstartedJobs(operator, client);
    var _ = unstarted.deleteIfOutdated(primary, job, jobPods);
    return unstarted
        .obstacleOf(job, jobPods)
        .or(() -> PodTrouble.among(jobPods).map(text -> ConditionSpec.broken("PodFailing", text)))
        .or(
            () ->
                Optional.of(
                    ConditionSpec.waiting(
                        "BindingClaim",
                        "the claim '%s' is being bound for the Job %s; if that lasts, the claim's events say why"
                            .formatted(claimName, jobName(primary)))));
  }

  private static boolean waitsForConsumer(KubernetesClient client, PersistentVolumeClaim claim) {
    String className = claim.getSpec().getStorageClassName();
    return client
        .storage()
        .v1()
        .storageClasses()
        .list(Informers.fromServerCache())
        .getItems()
        .stream()
        .filter(found -> found.getMetadata().getName().equals(className))
        .filter(found -> "WaitForFirstConsumer".equals(found.getVolumeBindingMode()))
        .anyMatch(found -> isOurs(client, found));
  }

  /** A class without Larder's provisioner may still stand for static volumes of Larder's. */
  private static boolean isOurs(KubernetesClient client, StorageClass storageClass) {
    String name = storageClass.getMetadata().getName();
    return Api.DRIVER.equals(storageClass.getProvisioner())
        || ("kubernetes.io/no-provisioner".equals(storageClass.getProvisioner())
            && client.persistentVolumes().list(Informers.fromServerCache()).getItems().stream()
                .filter(volume -> name.equals(volume.getSpec().getStorageClassName()))
                .anyMatch(PersistentVolumes::isOurs));
  }

  private Job job(P primary, String claimName, @Nullable PodSettings settings) {
    Installation installation = operator.installation();
    Container container =
        installation
            .pods()
            .container("bind", List.of("--version"))
            .withResources(Jobs.smallResources())
            .build();
    PodSpecBuilder pod =
        installation
            .pods()
            .pod(container)
            .addNewVolume()
            .withName("claim")
            .withNewPersistentVolumeClaim(claimName, /* readOnly= */ true)
            .endVolume();
    Job job =
        Jobs.of(
            installation,
            primary,
            jobName(primary),
            labels.apply(primary),
            pod,
            settings,
            0,
            List.of(1));
    // Even a finished pod keeps its claim from being deleted.
    job.getSpec().setTtlSecondsAfterFinished(0);
    job.addOwnerReference(primary).setController(true);
    return job;
  }
}
