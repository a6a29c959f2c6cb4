/** Plays the kernel in the build's AOT training run, which cannot mount anything. */
package io.larder.fuse.stub;
