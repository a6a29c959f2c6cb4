/** The parts of {@code TeamsTest}, one class for each subject. */
package io.larder.e2e.cluster.teams;
