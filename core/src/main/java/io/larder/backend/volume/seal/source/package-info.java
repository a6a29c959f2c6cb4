/** The trees that can be sealed: a directory of the volume or of the host, or a bucket's prefix. */
package io.larder.backend.volume.seal.source;
