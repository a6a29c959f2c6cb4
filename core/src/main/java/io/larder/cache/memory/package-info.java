/** TODO. */
package io.larder.cache.memory;
