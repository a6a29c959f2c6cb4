/**
 * The FUSE front end, which speaks the kernel's protocol on {@code /dev/fuse} directly. libfuse's
 * path interface cannot hand a live mount to a new process and has no READDIRPLUS, so it remains
 * only as a fallback, in {@code io.larder.libfuse}. Node ids are inode numbers, and the kernel
 * checks permissions ({@code default_permissions}), so the server needs no privilege.
 *
 * <p>Start at {@link io.larder.fuse.FuseServer}. For a new FUSE request, add its opcode and
 * arguments in {@code protocol}, answer it in {@code ops}, and route it in {@code Dispatcher}.
 * {@code invalidation} keeps the kernel's caches right, {@code recovery} holds what the next server
 * needs, and {@code control} serves {@code .stats} and {@code .control}.
 */
package io.larder.fuse;
