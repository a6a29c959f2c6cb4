/** TODO. */
package io.larder.group.client;
