/** Puts the parts together for a process that reads or serves a volume or a bucket. */
package io.larder.runtime;
