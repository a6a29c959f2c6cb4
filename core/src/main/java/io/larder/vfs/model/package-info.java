/**
 * The values that describe files and requests, whichever back end they come from. Start at {@link
 * io.larder.vfs.model.Attributes}.
 */
package io.larder.vfs.model;
