/** TODO. */
package io.larder.operator.common;
