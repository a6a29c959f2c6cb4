/**
 * Tests on real Kubernetes. Each makes what it needs in namespaces of its own, so any of them can
 * run alone, and in any order.
 */
package io.larder.e2e.cluster;
