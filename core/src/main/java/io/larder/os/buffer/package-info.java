/** The off-heap memory that data moves in. */
package io.larder.os.buffer;
