/**
 * Tests of cache groups and warm-ups, with each member and client as a separate process. Start with
 * {@link CacheGroupTest}.
 */
package io.larder.e2e.group;
