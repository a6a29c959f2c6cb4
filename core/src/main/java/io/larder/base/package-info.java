/** What every other package needs: failures, secrets, threads, logging and pooled buffers. */
package io.larder.base;
