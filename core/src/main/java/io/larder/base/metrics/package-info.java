/** TODO. */
package io.larder.base.metrics;
