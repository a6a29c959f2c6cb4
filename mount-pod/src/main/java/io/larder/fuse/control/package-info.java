/** TODO. */
package io.larder.fuse.control;
