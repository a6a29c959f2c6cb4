/**
 * The commands that start and stop mounts and cache servers. Start at {@link
 * io.larder.cli.serve.MountCommand}. They check their arguments, and leave the work to {@code
 * supervisor} and {@code runtime}.
 */
package io.larder.cli.serve;
