package io.larder.fuse.protocol;

import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;

/** Reads the arguments of a request from first to last, as the kernel's structure lays them out. */
final class Arguments {
  private final FuseRequest request;
  private int position;

  Arguments(FuseRequest request) {
    this.request = request;
  }

  int u32() {
    position += Integer.BYTES;
    return request.intAt(position - Integer.BYTES);
  }

  long u64() {
    position += Long.BYTES;
    return request.longAt(position - Long.BYTES);
  }

  /** Reads a node id, and returns its inode number. */
  long inode() {
    return request.inodeOf(u64());
  }

  /** Passes over padding, or over a 32-bit field that the server does not use. */
  Arguments skipU32() {
    position += Integer.BYTES;
    return this;
  }

  Arguments skipU64() {
    position += Long.BYTES;
    return this;
  }

  /** Reads a string that ends with a NUL. */
  Name name() {
    byte[] bytes = request.stringAt(position);
    position += bytes.length + 1;
    return new Name(bytes);
  }

  /** The result is borrowed until the request is answered. */
  MemorySegment bytes(int lengthBytes) {
    position += lengthBytes;
    return request.bytesAt(position - lengthBytes, lengthBytes);
  }
}
