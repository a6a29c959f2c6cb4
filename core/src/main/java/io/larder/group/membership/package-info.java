/** TODO. */
package io.larder.group.membership;
