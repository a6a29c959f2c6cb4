/**
 * The flags and arguments that several commands share, most of them as picocli mixins. {@link
 * io.larder.cli.flags.Flags} turns typed options into flags, and {@link
 * io.larder.cli.flags.BackendFlags} resolves which volume or bucket a command is about.
 */
package io.larder.cli.flags;
