/**
 * The two special files at the top of a mount, and the client with which commands call a running
 * server. Start at {@link io.larder.fuse.control.SpecialFiles}.
 */
package io.larder.fuse.control;
