/**
 * The composition root of a process that mounts or serves a volume or a bucket. Start at {@link
 * io.larder.runtime.ClientRuntime}, which creates the caches, joins the cache group, creates the
 * file system, and closes them all in the right order. A new process-wide part is wired in there.
 * One that only a single kind of back end needs goes in that back end's {@code BackendRuntime}.
 */
package io.larder.runtime;
