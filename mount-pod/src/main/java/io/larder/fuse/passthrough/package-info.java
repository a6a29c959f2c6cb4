/**
 * FUSE passthrough, in which the kernel reads a resident file straight from the cache's disk. Start
 * at {@link io.larder.fuse.passthrough.Passthrough}, which decides for each open.
 */
package io.larder.fuse.passthrough;
