/**
 * Removes the gate {@code warmup.larder.io/NAME} once the WarmupJob of that name is complete, so
 * that a pod takes no node, and a job no quota in Kueue, before its data is cached. Start with
 * {@link io.larder.operator.gate.SchedulingGateController}; the rules are in {@code GateDecision}.
 */
package io.larder.operator.gate;
