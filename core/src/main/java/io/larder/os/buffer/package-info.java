/**
 * The pool of off-heap buffers in which all data moves. Start at {@link
 * io.larder.os.buffer.BufferPool}.
 */
package io.larder.os.buffer;
