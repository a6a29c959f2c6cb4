/** TODO. */
package io.larder.redis;
