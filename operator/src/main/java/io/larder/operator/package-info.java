/**
 * The operator, which turns the resources of {@link io.larder.crds} into running servers and Jobs,
 * and reports on them. It is built on the Java Operator SDK. Start with {@link
 * io.larder.operator.Controllers}.
 *
 * <p>There is one package for each thing that it controls:
 *
 * <ul>
 *   <li>{@code filesystem} formats and checks volumes, and runs their embedded servers.
 *   <li>{@code cachegroup} runs the members of cache groups.
 *   <li>{@code warmup} runs the Jobs that warm a group and repair its pinned data.
 *   <li>{@code gate} holds pods back until their warm-up is complete.
 *   <li>{@code revision} updates the running pods of embedded servers and of groups.
 *   <li>{@code common} has the informers, probes and status handling that they share.
 * </ul>
 *
 * <p>The first three follow one pattern. A <em>model</em> builds the desired Kubernetes objects,
 * with no client and no clock. A <em>reconciler</em> applies them through dependent resources, and
 * writes the status. What only Redis or an object store can tell is polled in the background by a
 * <em>probe</em>.
 *
 * <p>A new field of a resource is declared in {@link io.larder.crds}, and takes effect in that
 * resource's model. {@link io.larder.operator.cachegroup} lists the steps for a CacheGroup. A new
 * API call also needs a rule in {@code charts/larder/templates/operator.yaml}; the mock API server
 * of the tests does not check permissions.
 */
package io.larder.operator;
