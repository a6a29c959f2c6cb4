/**
 * The values that a volume stores, as the JuiceFS community format defines them for all metadata
 * engines. Start at {@link io.larder.backend.volume.format.InodeRecord} for files, and at {@link
 * io.larder.backend.volume.format.Slice} for their contents.
 */
package io.larder.backend.volume.format;
