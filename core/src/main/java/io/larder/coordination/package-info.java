/** TODO. */
package io.larder.coordination;
