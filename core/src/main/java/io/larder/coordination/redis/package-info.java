/** TODO. */
package io.larder.coordination.redis;
