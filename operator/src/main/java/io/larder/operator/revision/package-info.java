/**
 * Brings running pods up to date with their StatefulSet or DaemonSet, and disturbs them no more
 * than the change requires.
 *
 * <p>Kubernetes replaces every pod when anything in a template changes, which would cost a cache
 * server its {@code emptyDir} and a volume its Redis for the sake of a label. So the workloads have
 * the update strategy {@code OnDelete}, and each pod carries a {@link
 * io.larder.operator.revision.PodRevision} that says what it runs with. {@link
 * io.larder.operator.revision.WorkloadPod} compares that with the template's, and {@link
 * io.larder.operator.revision.PodUpdater} patches or deletes the pod. The callers decide when.
 */
package io.larder.operator.revision;
