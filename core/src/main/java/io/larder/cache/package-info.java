/** Blocks by opaque key: in memory while they arrive, then on disk. It knows nothing of files. */
package io.larder.cache;
