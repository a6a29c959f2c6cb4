/**
 * Runs the Jobs of a WarmupJob, and keeps its data pinned. Start with {@link
 * io.larder.operator.warmup.WarmupJobReconciler}. {@code WarmupState} is the state machine, {@code
 * WarmupStep} moves it forward, and {@code WarmupJobModel} describes the Job.
 */
package io.larder.operator.warmup;
