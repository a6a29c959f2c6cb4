/** TODO. */
package io.larder.operator.gate;
