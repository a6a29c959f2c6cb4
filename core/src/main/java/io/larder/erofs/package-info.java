/**
 * The EROFS format, as far as uncompressed images with blocks of 4 KiB need it. Start at {@link
 * io.larder.erofs.ErofsReader}. Images come from users, so every number in them is checked before
 * it is used.
 */
package io.larder.erofs;
