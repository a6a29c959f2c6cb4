/** TODO. */
package io.larder.fuse.recovery;
