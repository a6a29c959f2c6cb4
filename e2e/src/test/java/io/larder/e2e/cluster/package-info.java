/**
 * Tests on real Kubernetes. Each creates what it needs in its own namespaces, so they can run alone
 * and in any order. Start with {@link WarmReadTest}. Their helpers are in {@code support}.
 */
package io.larder.e2e.cluster;
