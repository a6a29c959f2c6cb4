/**
 * The commands that report on state and speed: {@code status}, {@code stats}, {@code doctor} and
 * {@code bench}. Start at the class of the command. The checks that {@code doctor} runs are in
 * {@code io.larder.doctor}.
 */
package io.larder.cli.monitor;
