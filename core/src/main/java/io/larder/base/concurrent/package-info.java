/** TODO. */
package io.larder.base.concurrent;
