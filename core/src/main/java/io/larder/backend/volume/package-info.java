/** A volume in the JuiceFS community format, as a source of names and an origin of blocks. */
package io.larder.backend.volume;
