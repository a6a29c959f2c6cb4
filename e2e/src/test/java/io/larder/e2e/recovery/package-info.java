/**
 * Tests that a mount keeps working when its processes are killed or replaced, and when Redis or S3
 * is down. Start with {@link TakeOverTest}. {@link ChaosTest} combines these faults at random.
 */
package io.larder.e2e.recovery;
