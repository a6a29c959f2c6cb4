/** TODO. */
package io.larder.os.shm;
