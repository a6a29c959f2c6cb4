/**
 * Keeps written blocks on a local disk until they are uploaded, for the {@code writeback} option.
 * Start at {@link io.larder.backend.volume.staging.Staging}.
 */
package io.larder.backend.volume.staging;
