/** TODO. */
package io.larder.cache.disk;
