/**
 * The state that the processes of one file system share about its cache groups and warm-ups: the
 * members of each group, its access statistics, its queue of warm-ups, and their progress.
 *
 * <p>Start at {@link io.larder.coordination.Coordinator}. The interfaces that it hands out are
 * declared in the packages that use them, {@code group} and {@code warmup}, which therefore do not
 * depend on this one.
 *
 * <p>Each kind of server has an inner package, such as {@code redis}. A new one implements {@code
 * Coordinator} for volumes and {@link io.larder.coordination.StandaloneCoordinator} for buckets,
 * and is chosen by its URL in the static methods of the latter.
 */
package io.larder.coordination;
