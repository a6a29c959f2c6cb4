package io.larder.cache.resident;

import io.larder.os.Descriptor;

/** An open resident file that has passed its check, and that the kernel may be given. */
public record ResidentFile(Id id, Descriptor data) implements AutoCloseable {
  /**
   * Identifies one copy of a file on a cache disk. No other copy can get the same id while anybody
   * has this one open.
   *
   * @param inode the file's inode in the volume or the bucket
   * @param diskInode the copy's inode on the disk
   */
  public record Id(long inode, long device, long diskInode, long lengthBytes) {
    static Id of(long inode, Descriptor.Status copy) {
      return new Id(inode, copy.device(), copy.inode(), copy.lengthBytes());
    }

    boolean isSameCopy(Descriptor.Status other) {
      return device == other.device() && diskInode == other.inode();
    }
  }

  @Override
  public void close() {
    data.close();
  }
}
