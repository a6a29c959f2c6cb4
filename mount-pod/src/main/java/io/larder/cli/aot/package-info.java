/**
 * The training run from which the build creates the JDK's AOT cache, which shortens the start of a
 * server. Start at {@link io.larder.cli.aot.AotTrainingRun}.
 */
package io.larder.cli.aot;
