/**
 * What the reconcilers share, starting from {@link io.larder.operator.common.OperatorContext}.
 *
 * <ul>
 *   <li>{@code OwnedDependent} caches and applies the objects that a reconciler makes. {@code
 *       PodCache} and {@code Informers} watch the other objects that it needs.
 *   <li>{@code ProbeEventSource} polls a tenant's servers in the background, over the connections
 *       that {@code BackendConnections} keeps.
 *   <li>{@code PodRefusals} tells why admission refuses the pods of a workload, and {@code
 *       UnstartedJobs} explains and replaces the Jobs that are stuck.
 *   <li>{@code StatusWriter} writes statuses and events from {@code ConditionSpec}s.
 * </ul>
 */
package io.larder.operator.common;
