/** TODO. */
package io.larder.fuse.invalidation;
