/**
 * The portable front end, which {@code --fuse=jnr} selects. It serves the same file system as
 * {@code io.larder.fuse}, but through libfuse 2's path-based interface and jnr-fuse. That interface
 * cannot hand a live mount to another process and has no READDIRPLUS, so it is not the default.
 * Start at {@link io.larder.libfuse.LibfuseMount}.
 */
package io.larder.libfuse;
