/**
 * Tests of JuiceFS volumes through real mounts, often with the JuiceFS client as the reference.
 * Start with {@link ReadTest} and {@link WriteTest}. {@link ModelTest} and {@link ConformanceTest}
 * check POSIX behaviour broadly.
 */
package io.larder.e2e.volume;
