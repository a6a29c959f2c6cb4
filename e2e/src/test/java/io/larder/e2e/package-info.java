/**
 * End-to-end tests, which use the built {@code larder} command from outside, with the kernel's
 * FUSE, a real Redis and real S3 servers. A new test goes in the package of its subject, and starts
 * its processes through {@link io.larder.e2e.support.Larder}.
 *
 * <ul>
 *   <li>{@code volume}: reading, writing and maintaining a JuiceFS volume
 *   <li>{@code bucket}: mounts of existing buckets
 *   <li>{@code cache}: a single mount's cache and read-ahead
 *   <li>{@code group}: cache groups and warm-ups
 *   <li>{@code recovery}: kills, outages and take-overs
 *   <li>{@code limits}: the memory limit and very large requests
 *   <li>{@code cli}: help, error messages and monitoring
 *   <li>{@code kernel}: behaviour that depends on the kernel's version
 *   <li>{@code release} and {@code surface}: packaging, and compatibility with the last release
 *   <li>{@code cluster}: the chart on real Kubernetes
 *   <li>{@code support}: what these tests share
 * </ul>
 *
 * <p>This package itself holds the checks of the project as a whole: its layers and its manual.
 */
package io.larder.e2e;
