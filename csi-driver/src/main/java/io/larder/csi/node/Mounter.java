package io.larder.csi.node;

import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;

/**
 * Everything that the node plugin asks of the kernel, apart from reading and writing plain files.
 */
public interface Mounter {
  /** The mounts as they are now. */
  MountTable table();

  /** The path as the {@link #table} would show it. */
  Path canonical(Path path);

  boolean isLarderMount(Path path);

  /** Mounts a new file system in the directory, and listens there for its server. */
  MountFdStore mount(MountDirectory directory, MountFdStore.Owner owner);

  /** Listens for the server of an earlier plugin's mount, which brings the descriptors back. */
  MountFdStore adopt(MountDirectory directory, MountFdStore.Owner owner);

  /** Shows a mount, or an {@link #open open} directory of one, in a second place. */
  void bind(Path source, Path target);

  /** Removes the topmost mount at this path. Files that are open in it go on working. */
  void detach(Path mountPoint);

  /** Removes the mount and ends its connection, so that calls fail in all its binds. */
  void abort(Path mountPoint);

  /** Makes the user of mount pods the owner of a directory of the node. */
  void chownToMountPods(Path directory) throws IOException;

  /**
   * Opens a directory in a mount, and follows no symbolic link. It waits for the mount's server.
   */
  Directory open(Path mountPoint, List<String> names);

  /** An open directory, which stays the same whatever is renamed. */
  interface Directory extends AutoCloseable {
    /** Leads to the directory until it is closed. */
    Path path();

    Stat stat() throws IOException;

    void setModeAndGroup(int mode, int gid) throws IOException;

    @Override
    void close();
  }

  record Stat(long inode, int gid, int mode) {}
}
