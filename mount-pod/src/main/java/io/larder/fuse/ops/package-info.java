/**
 * Answers each kind of FUSE request by calling the file system, and keeps the handles and the order
 * of writes. Start at {@link io.larder.fuse.ops.FileOperations}.
 */
package io.larder.fuse.ops;
