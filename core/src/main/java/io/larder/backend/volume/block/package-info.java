/** TODO. */
package io.larder.backend.volume.block;
