/** TODO. */
package io.larder.fuse.protocol;
