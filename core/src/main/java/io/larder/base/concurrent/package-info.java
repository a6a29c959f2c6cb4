/**
 * Clocks, threads and executors. Start with {@link Environment}: classes take their time, threads
 * and randomness from one that is passed in, so that tests can simulate them.
 */
package io.larder.base.concurrent;
