/** TODO. */
package io.larder.operator.warmup;
