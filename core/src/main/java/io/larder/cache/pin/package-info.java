/** TODO. */
package io.larder.cache.pin;
