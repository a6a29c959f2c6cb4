/** TODO. */
package io.larder.group.server;
