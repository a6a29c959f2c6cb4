/**
 * Reads a cluster with the rights of the user. Start at {@link
 * io.larder.kubectl.api.ClusterReader}. Nothing here changes an object or reads a Secret.
 */
package io.larder.kubectl.api;
