/**
 * Runs the Jobs of a WarmupJob, and keeps its data pinned. Start with {@link
 * io.larder.operator.warmup.WarmupJobReconciler}. For the group, {@code WarmupState} is the state
 * machine, {@code WarmupStep} moves it forward, and {@code WarmupJobModel} describes the Job. For
 * the nodes, these are {@code NodesState}, {@code NodeStep} and {@code NodeJobModel}. {@code
 * TenantStep} adds the rules for a group that is in another namespace.
 */
package io.larder.operator.warmup;
