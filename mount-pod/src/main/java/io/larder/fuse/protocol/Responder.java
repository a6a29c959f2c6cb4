package io.larder.fuse.protocol;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.fuse.FuseDevice;
import io.larder.os.Errno;
import io.larder.os.Posix;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One thread's way of writing to the kernel. Arguments are put in {@link #body}, then sent. */
public final class Responder {
  /** Room for the largest extended attribute, and a good many directory entries. */
  public static final int MAX_BODY_BYTES = 128 << 10;

  private static final Logger LOG = LoggerFactory.getLogger(Responder.class);
  private static final int HEADER_BYTES = 16;
  private static final int NOTIFY_INVAL_INODE = 2;
  private static final long INTERRUPT_BIT = 1;

  private final FuseDevice device;
  private final MemorySegment out = Posix.mapAnonymous(HEADER_BYTES + MAX_BODY_BYTES);
  private final ByteBuffer body =
      out.asSlice(HEADER_BYTES).asByteBuffer().order(ByteOrder.nativeOrder());
  private final MemorySegment vectors = Arena.global().allocate(JAVA_LONG, 4);

  public Responder(FuseDevice device) {
    this.device = device;
  }

  /** Starts a message, and gives the empty buffer for its arguments. */
  public ByteBuffer body() {
    return body.clear();
  }

  /** Answers with what was put in the body. */
  public void send(FuseRequest request) {
    write(request.unique(), 0, body.position());
  }

  /** Answers with the number of bytes that were written. */
  public void sendCount(FuseRequest request, long bytes) {
    body().putInt((int) bytes).putInt(0);
    send(request);
  }

  public void sendEmpty(FuseRequest request) {
    write(request.unique(), 0, 0);
  }

  public void sendError(FuseRequest request, int errno) {
    write(request.unique(), -errno, 0);
  }

  /** Answers a request that has left its slot; 0 for success. */
  public void sendStatus(long unique, int errno) {
    write(unique, -errno, 0);
  }

  /** Answers with bytes from elsewhere, which are borrowed and not copied. */
  public void sendData(FuseRequest request, MemorySegment data) {
    setHeader(request.unique(), 0, (int) data.byteSize());
    vectors.setAtIndex(JAVA_LONG, 0, out.address());
    vectors.setAtIndex(JAVA_LONG, 1, HEADER_BYTES);
    vectors.setAtIndex(JAVA_LONG, 2, data.address());
    vectors.setAtIndex(JAVA_LONG, 3, data.byteSize());
    check(device.writev(vectors, 2));
  }

  /**
   * Has the kernel ask for a file's attributes before it next uses them. The offset of -1 leaves
   * its pages alone: waiting for one, whose read is open in this same process, could outlast a
   * SIGKILL.
   */
  public void dropAttributes(long inode) {
    body().putLong(inode).putLong(-1).putLong(0);
    write(0, NOTIFY_INVAL_INODE, body.position());
  }

  /**
   * Whether the kernel still waits for the answer to a request. This asks it to repeat the
   * request's interrupt, which it refuses in one way if there was none, and in another if the
   * request is over.
   */
  public boolean isAwaited(long unique) {
    setHeader(unique | INTERRUPT_BIT, -Errno.EAGAIN, 0);
    return device.write(out, HEADER_BYTES) != -Errno.ENOENT;
  }

  private void write(long unique, int code, int bodyBytes) {
    setHeader(unique, code, bodyBytes);
    check(device.write(out, HEADER_BYTES + bodyBytes));
  }

  private void setHeader(long unique, int code, int bodyBytes) {
    out.set(JAVA_INT, 0, HEADER_BYTES + bodyBytes);
    out.set(JAVA_INT, 4, code);
    out.set(JAVA_LONG, 8, unique);
  }

  /** ENOENT means that the kernel has forgotten the request or inode, and ENODEV the mount. */
  private static void check(long result) {
    if (result < 0 && result != -Errno.ENOENT && result != -Errno.ENODEV) {
      LOG.error(Posix.failure("answer the kernel", (int) -result).getMessage());
    }
  }
}
