/** TODO. */
package io.larder.operator.filesystem;
