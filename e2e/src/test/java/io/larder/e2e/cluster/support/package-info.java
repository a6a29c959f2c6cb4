/**
 * What the cluster tests share. A test class is annotated with {@link OnCluster}, which restores
 * the {@link Baseline} before each test, and uses {@link Kube} to run {@code kubectl} in its own
 * namespace.
 */
package io.larder.e2e.cluster.support;
