/**
 * The layouts of FUSE requests, replies and notifications. Start at {@link
 * io.larder.fuse.protocol.FuseRequest} and {@link io.larder.fuse.protocol.Responder}.
 */
package io.larder.fuse.protocol;
