/**
 * The training run from which the build creates the JDK's AOT caches. They shorten the start of a
 * mount, and let its server compile its hot paths early. Start at {@link
 * io.larder.cli.aot.AotTrainingRun}.
 */
package io.larder.cli.aot;
