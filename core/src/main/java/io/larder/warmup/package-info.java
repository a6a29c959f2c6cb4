/**
 * Warm-ups, which bring files into a cache before anything reads them. Start at {@link
 * io.larder.warmup.Warmup}. A {@code WarmupSpec} says what to do and a {@code WarmupContext} in
 * which caches. {@code FileWalk} finds the files, and {@code BlockWalk} visits their blocks.
 *
 * <p>{@code WarmupQueue} and {@code ProgressStore} are the state that warm-ups share between
 * processes, and are implemented in {@code coordination}. {@code Hotspots} finds the directories
 * that a group reads most.
 */
package io.larder.warmup;
