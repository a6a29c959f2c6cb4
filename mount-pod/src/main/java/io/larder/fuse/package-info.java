/** The front end that speaks the kernel's FUSE protocol on {@code /dev/fuse} directly. */
package io.larder.fuse;
