/** The portable front end: libfuse 2's interface of paths, through jnr-fuse. */
package io.larder.libfuse;
