/**
 * Checks that this build still has every command, option, metric and field of the last release.
 * Start with {@link ReleasedSurfaceTest}.
 */
package io.larder.e2e.surface;
