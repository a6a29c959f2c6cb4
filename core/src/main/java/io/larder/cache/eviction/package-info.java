/** TODO. */
package io.larder.cache.eviction;
