/**
 * Tests that a mount stays within its memory limit under heavy load ({@link MemoryTest}) and with
 * very large requests ({@link LargeRequestsTest}).
 */
package io.larder.e2e.limits;
