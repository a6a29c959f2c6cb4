/** Brings files into a cache ahead of their readers. */
package io.larder.warmup;
