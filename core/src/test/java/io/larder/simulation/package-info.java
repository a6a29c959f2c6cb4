/**
 * Test environments with a simulated clock. Start with {@link Simulator}, which also schedules the
 * threads from a seed. {@link ManualEnvironment} is for code that uses real sockets.
 */
package io.larder.simulation;
