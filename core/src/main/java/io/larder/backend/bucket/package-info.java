/**
 * An existing bucket as a source of names, an origin of blocks and a destination of whole files.
 */
package io.larder.backend.bucket;
