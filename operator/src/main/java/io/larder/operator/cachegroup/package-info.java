/**
 * Runs the cache servers of a CacheGroup, and reports on them. Start with {@link
 * io.larder.operator.cachegroup.CacheGroupReconciler}. {@code RolloutPlanner} decides how running
 * members take a change, and {@code GroupRollout} carries that out.
 *
 * <p>To add a field to a CacheGroup:
 *
 * <ol>
 *   <li>Declare it, with its description and validation, in {@link io.larder.crds.CacheGroup.Spec}
 *       or {@link io.larder.crds.CacheGroup.Status}.
 *   <li>Use it in {@code MemberPod} if it affects a member's pod, or in {@code CacheGroupModel} if
 *       it affects the StatefulSet or the DaemonSets. A field of the status is filled in by {@code
 *       GroupObservation}, from what {@code GroupProbe} reads in Redis.
 *   <li>If it affects the pods, add it to {@code CacheGroupModel.ownersChoices}, and check that
 *       {@code TemplateDigest} sees the result.
 *   <li>Run {@code hack/regenerate.sh}, which rewrites the chart's CRDs and the reference page.
 * </ol>
 */
package io.larder.operator.cachegroup;
