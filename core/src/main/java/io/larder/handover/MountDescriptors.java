package io.larder.handover;

import io.larder.os.Mounts;
import io.larder.os.Posix;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/**
 * The two file descriptors that make up a live mount. The mount lasts for as long as any process
 * holds them.
 *
 * @param device the open {@code /dev/fuse}
 * @param state a shared memory file in which a server keeps the state that its successor needs; the
 *     FD store never reads it
 */
public record MountDescriptors(int device, int state) implements AutoCloseable {

  /** Mounts a new file system. Calls on it block until a server starts. */
  public static MountDescriptors mount(Path mountPoint, boolean readOnly) {
    return ofNew(Mounts.mountFuse(mountPoint, readOnly));
  }

  /** Takes ownership of the device of a new mount, and creates an empty state file for it. */
  public static MountDescriptors ofNew(int device) {
    return new MountDescriptors(device, Posix.createMemoryFile("larder-state"));
  }

  /**
   * Takes ownership of the descriptors of a packet. Unless there are two, it closes them and
   * returns empty.
   */
  static Optional<MountDescriptors> of(List<Integer> descriptors) {
    if (descriptors.size() != 2) {
      descriptors.forEach(Posix::close);
      return Optional.empty();
    }
    return Optional.of(new MountDescriptors(descriptors.get(0), descriptors.get(1)));
  }

  List<Integer> toList() {
    return List.of(device, state);
  }

  @Override
  public void close() {
    Posix.close(device);
    Posix.close(state);
  }
}
