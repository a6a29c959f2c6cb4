/**
 * Tests of what the {@code larder} command shows its users: help ({@link HelpTest}), error messages
 * ({@link MistakesTest}) and diagnostics ({@link MonitoringTest}).
 */
package io.larder.e2e.cli;
