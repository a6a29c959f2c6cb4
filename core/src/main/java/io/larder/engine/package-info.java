/** Puts the parts together for a process that reads or serves a volume. */
package io.larder.engine;
