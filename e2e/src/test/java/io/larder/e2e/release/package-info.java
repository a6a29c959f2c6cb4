/**
 * Tests of what {@code hack/release.sh} makes, and of this build with the last release's stored
 * data, cache groups and live mounts. {@code hack/previous-release.sh} builds that release.
 */
package io.larder.e2e.release;
