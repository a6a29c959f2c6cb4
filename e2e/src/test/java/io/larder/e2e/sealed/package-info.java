/** Sealed data sets: the commands, and both ways of mounting an image. */
package io.larder.e2e.sealed;
