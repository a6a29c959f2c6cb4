package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_INT;

import java.lang.foreign.Arena;

/**
 * Registers files with a FUSE connection for passthrough. A registration belongs to the connection,
 * and so outlives the process that made it. The kernel numbers them upwards from 1.
 */
public interface BackingFiles {
  BackingFiles NONE =
      new BackingFiles() {
        @Override
        public boolean isPermitted() {
          return false;
        }

        @Override
        public int register(Descriptor file) {
          return -Errno.EPERM;
        }

        @Override
        public int unregister(int id) {
          return -Errno.EPERM;
        }
      };

  /** Returns whether registering can succeed, which takes {@code CAP_SYS_ADMIN}. */
  boolean isPermitted();

  /**
   * Returns the backing id, or -errno. After -ETIMEDOUT the file may be registered all the same.
   */
  int register(Descriptor file);

  /** Returns 0 or -errno. Handles that use the file keep it. */
  int unregister(int id);

  /** Registers files with this process's own privileges. It borrows the open {@code /dev/fuse}. */
  static BackingFiles of(int device) {
    return new BackingFiles() {
      private static final int BACKING_OPEN = 0x4010e501;
      private static final int BACKING_CLOSE = 0x4004e502;

      @Override
      public boolean isPermitted() {
        return Processes.isSystemAdministrator();
      }

      @Override
      public int register(Descriptor file) {
        try (var arena = Arena.ofConfined()) {
          // A fuse_backing_map is the descriptor, flags and padding.
          return Posix.ioctl(
              device, BACKING_OPEN, arena.allocateFrom(JAVA_INT, file.number(), 0, 0, 0));
        }
      }

      @Override
      public int unregister(int id) {
        try (var arena = Arena.ofConfined()) {
          return Posix.ioctl(device, BACKING_CLOSE, arena.allocateFrom(JAVA_INT, id));
        }
      }
    };
  }
}
