/** TODO. */
package io.larder.group.redis;
