/** Checks of a whole volume: its metadata against itself, and against its objects. */
package io.larder.backend.volume.check;
