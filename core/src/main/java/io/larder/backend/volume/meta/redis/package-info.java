/** Changes to a volume's metadata, each as one Lua script. */
package io.larder.backend.volume.meta.redis;
