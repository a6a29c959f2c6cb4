package io.larder.cache.resident;

import io.larder.base.FileIo;
import io.larder.os.Descriptor;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;

/** An open resident file that has passed its check, and that the kernel may be given. */
public record ResidentFile(Id id, Descriptor data) implements AutoCloseable {
  private static final int SAMPLE_BYTES = 512;
  private static final String TEXT_CONTROLS = "\b\t\n\r\033";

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

  /** Returns whether the file's last bytes look like text, in any encoding that extends ASCII. */
  public boolean endsInText() {
    ByteBuffer end = ByteBuffer.allocate(SAMPLE_BYTES);
    try (var file = FileChannel.open(data.path())) {
      if (!FileIo.readFully(file, id.lengthBytes() - SAMPLE_BYTES, end)) {
        return false;
      }
      for (end.flip(); end.hasRemaining(); ) {
        byte code = end.get();
        if (code >= 0 && code < ' ' && TEXT_CONTROLS.indexOf(code) < 0) {
          return false;
        }
      }
      return true;
    } catch (IOException _) {
      return false;
    }
  }

  @Override
  public void close() {
    data.close();
  }
}
