/**
 * Larder's Kubernetes resources, and the code that the operator and the CSI driver share to work
 * with them.
 *
 * <p>The API consists of {@link io.larder.crds.FileSystem}, {@link io.larder.crds.CacheGroup} and
 * {@link io.larder.crds.WarmupJob} with their nested types, {@link io.larder.crds.Observed}, which
 * their statuses implement, and the names in {@link io.larder.crds.Api}. The chart's CRDs and
 * {@code docs/reference/resources.md} are generated from their annotations. There is no admission
 * webhook: the CEL rules in those annotations do the validation.
 *
 * <p>{@code Installation}, {@code PodDefaults}, {@code PodTrouble}, {@code PersistentVolumes} and
 * {@code Events} are not resources, but helpers for the operator and the driver. Their public
 * members stay compatible too.
 *
 * <p>A new field goes into the {@code Spec} or {@code Status} record of its resource, with a
 * description. Then run {@code hack/regenerate.sh}, and give the field its effect in the operator's
 * package for that resource, such as {@code io.larder.operator.cachegroup}.
 */
package io.larder.crds;
