/** TODO. */
package io.larder.backend.volume.format;
