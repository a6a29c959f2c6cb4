/**
 * Runs the cache servers of a CacheGroup, and reports on them. Start with {@link
 * io.larder.operator.cachegroup.CacheGroupReconciler}.
 *
 * <p>To add a field to a CacheGroup:
 *
 * <ol>
 *   <li>Declare it, with its description and validation, in {@link io.larder.crds.CacheGroup.Spec}
 *       or {@link io.larder.crds.CacheGroup.Status}.
 *   <li>Use it in {@code MemberPod} if it affects a member's pod, or in {@code CacheGroupModel} if
 *       it affects the StatefulSet or the DaemonSets. A field of the status is filled in by {@code
 *       GroupObservation}, from what {@code GroupProbe} reads in Redis.
 *   <li>Run {@code hack/regenerate.sh}, which rewrites the chart's CRDs and the reference page.
 * </ol>
 */
package io.larder.operator.cachegroup;
