/**
 * What the tests of all modules share: real servers, proxies that inject faults, and ways to run
 * programs and system calls. {@code hack/test.sh} installs the servers.
 *
 * <p>Start with {@link TestVolume} and {@link TestBucket} for storage, {@link Command} for
 * processes, and {@link FaultProxy} for faults.
 */
package io.larder.testkit;
