package io.larder.csi.node;

import io.larder.os.Descriptor;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;

/**
 * Everything that the node plugin asks of the kernel, apart from reading and writing plain files.
 */
public interface Mounter {
  /** Reads the kernel's current table of mounts. */
  MountTable table();

  /** The path in the form in which the {@link #table} lists it. */
  Path canonical(Path path);

  boolean isLarderMount(Path path);

  /** The UIDs of the pods that a thread runs in. It is empty if the thread has ended. */
  Set<String> podsOf(int thread);

  /** Mounts a new file system in the directory, and listens there for its server. */
  MountFdStore mount(MountDirectory directory, MountFdStore.Owner owner);

  /**
   * Adopts an earlier plugin's mount: listens for its server, which will return the descriptors.
   */
  MountFdStore adopt(MountDirectory directory, MountFdStore.Owner owner);

  /** Bind-mounts a mount, or an {@link #open open} directory in one, at the target. */
  void bind(Path source, Path target);

  /** As {@link #bind}, with the flag {@code noexec}. */
  void bindWithoutExec(Path source, Path target, boolean isReadOnly) throws IOException;

  /** Mounts an EROFS image, whose descriptor is borrowed. It throws if the kernel cannot. */
  void mountImage(Descriptor image, Path mountPoint);

  /** Bind-mounts a directory of a mounted image at the target, without following symbolic links. */
  void bindFromImage(Path mountPoint, List<String> names, Path target);

  /** Lazily unmounts the topmost mount at this path. Files that are open in it keep working. */
  void detach(Path mountPoint);

  /**
   * Unmounts and aborts the FUSE connection, so that calls fail in all of the mount's bind mounts.
   */
  void abort(Path mountPoint);

  /** Gives a directory on the node to the user that mount pods run as. */
  void chownToMountPods(Path directory) throws IOException;

  /**
   * Opens a directory in a mount without following symbolic links. It blocks until the mount's
   * server replies.
   */
  Directory open(Path mountPoint, List<String> names);

  /**
   * An open directory. It refers to the same inode even if the directory or its parents are
   * renamed.
   */
  interface Directory extends AutoCloseable {
    /** A path that resolves to this directory until it is closed. */
    Path path();

    Stat stat() throws IOException;

    void setModeAndGroup(int mode, int gid) throws IOException;

    @Override
    void close();
  }

  record Stat(long inode, int gid, int mode) {}
}
