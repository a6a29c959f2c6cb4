package io.larder.handover;

import io.larder.os.Mounts;
import io.larder.os.Posix;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/**
 * The two descriptors that are a live mount. It lasts while any process holds them.
 *
 * @param device the open {@code /dev/fuse}
 * @param state a file in memory for what a server leaves to its successor; only servers read it
 */
public record MountDescriptors(int device, int state) implements AutoCloseable {

  /** Mounts a new file system, which waits for a server. */
  public static MountDescriptors mount(Path mountPoint, boolean readOnly) {
    return ofNew(Mounts.mountFuse(mountPoint, readOnly));
  }

  /** Takes the device of a mount that was just made. */
  public static MountDescriptors ofNew(int device) {
    return new MountDescriptors(device, Posix.createMemoryFile("larder-state"));
  }

  static Optional<MountDescriptors> of(List<Integer> descriptors) {
    if (descriptors.size() != 2) {
      descriptors.forEach(Posix::close);
      return Optional.empty();
    }
    return Optional.of(new MountDescriptors(descriptors.get(0), descriptors.get(1)));
  }

  List<Integer> descriptors() {
    return List.of(device, state);
  }

  @Override
  public void close() {
    Posix.close(device);
    Posix.close(state);
  }
}
