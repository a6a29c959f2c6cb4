/** TODO. */
package io.larder.base.retry;
