/** TODO. */
package io.larder.operator.cachegroup;
