/** A volume's metadata in Redis, in the JuiceFS community format. */
package io.larder.backend.volume.meta;
