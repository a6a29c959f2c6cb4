package io.larder.fuse;

/** A call that the server has refused. */
final class FuseError extends RuntimeException {
  final int errno;

  FuseError(int opcode, int errno) {
    super("errno " + errno + " for the opcode " + opcode);
    this.errno = errno;
  }

  /** The call's errno, or 0 if it succeeds. */
  static int of(Runnable call) {
    try {
      call.run();
      return 0;
    } catch (FuseError e) {
      return e.errno;
    }
  }
}
