/** TODO. */
package io.larder.group.protocol;
