/** Blocks that wait on a local disk to be uploaded. */
package io.larder.backend.volume.staging;
