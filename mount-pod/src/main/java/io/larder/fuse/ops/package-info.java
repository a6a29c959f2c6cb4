/** TODO. */
package io.larder.fuse.ops;
