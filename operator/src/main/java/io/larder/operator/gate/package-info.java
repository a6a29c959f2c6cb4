/**
 * Removes a pod's scheduling gate {@code warmup.larder.io/NAME} once the WarmupJob of that name is
 * complete, so that the pod takes no node before its data is cached. Start with {@link
 * io.larder.operator.gate.SchedulingGateController}; the rules are in {@code GateDecision}.
 */
package io.larder.operator.gate;
