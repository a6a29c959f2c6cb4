/** A volume's metadata as JSON, and its backups. */
package io.larder.backend.volume.dump;
