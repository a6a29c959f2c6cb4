/**
 * The {@code larder} command. Start at {@link io.larder.cli.Main}, and then read {@link
 * io.larder.cli.LarderCommand}, which lists the subcommands.
 *
 * <ul>
 *   <li>{@code serve} has the commands that start and stop mounts and cache servers.
 *   <li>{@code volume} has the commands that create, check and maintain a volume.
 *   <li>{@code warmup} has the commands that fill a cache and show what is worth warming.
 *   <li>{@code monitor} has the commands that report on state and speed.
 *   <li>{@code flags} and {@code output} have the parsing and the printing that commands share.
 *   <li>{@code aot} has the training run from which the build creates the JDK's AOT caches.
 * </ul>
 *
 * <p>A new command goes in the package of its subject, and needs an entry in {@code LarderCommand}
 * and one in {@code Examples}. A new option of a mount goes in {@code io.larder.config}, and
 * becomes a flag by itself.
 */
package io.larder.cli;
