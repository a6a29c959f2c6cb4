package io.larder.fuse.protocol;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.fuse.FuseDevice;
import io.larder.os.Errno;
import io.larder.os.Posix;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.LongBuffer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Sends one thread's replies and notifications to the kernel. The caller fills {@link #body}, and
 * then calls {@link #send}.
 */
public final class Responder {
  /** Enough for the largest extended attribute, or for several hundred directory entries. */
  public static final int MAX_BODY_BYTES = 128 << 10;

  private static final Logger LOG = LoggerFactory.getLogger(Responder.class);
  private static final int HEADER_BYTES = OutHeader.BYTES;
  private static final long INTERRUPT_BIT = 1;

  private final FuseDevice device;
  private final MemorySegment out = Posix.mapAnonymous(HEADER_BYTES + MAX_BODY_BYTES);
  private final ByteBuffer body =
      out.asSlice(HEADER_BYTES).asByteBuffer().order(ByteOrder.nativeOrder());
  private final ByteBuffer header = out.asByteBuffer().order(ByteOrder.nativeOrder());

  /** Two pairs of an address and a length. The first is always that of the header. */
  private final MemorySegment vectors =
      Arena.global().allocateFrom(JAVA_LONG, out.address(), HEADER_BYTES, 0, 0);

  private final LongBuffer vectorFields =
      vectors.asByteBuffer().order(ByteOrder.nativeOrder()).asLongBuffer();

  public Responder(FuseDevice device) {
    this.device = device;
  }

  /** Starts a message, and gives the empty buffer for its arguments. */
  public ByteBuffer body() {
    return body.clear();
  }

  /** Replies with what was put in the body. */
  public void send(FuseRequest request) {
    write(request.unique(), 0, body.position());
  }

  /** Replies with the number of bytes that were written. */
  public void sendCount(FuseRequest request, long bytes) {
    Replies.putSize(body(), (int) bytes);
    send(request);
  }

  /** Replies to OPEN or OPENDIR, with flags from {@link Replies}. */
  public void sendOpened(FuseRequest request, int flags) {
    Replies.putOpen(body(), request, flags);
    send(request);
  }

  /** Replies to OPEN with a backing file, or with the flags if the backing id is 0. */
  public void sendOpened(FuseRequest request, int flags, int backingId) {
    if (backingId == 0) {
      sendOpened(request, flags);
    } else {
      Replies.putPassedThrough(body(), request, backingId);
      send(request);
    }
  }

  public void sendEmpty(FuseRequest request) {
    write(request.unique(), 0, 0);
  }

  public void sendError(FuseRequest request, int errno) {
    write(request.unique(), -errno, 0);
  }

  /** Replies to a request that is no longer in a slot. An errno of 0 means success. */
  public void sendStatus(long unique, int errno) {
    write(unique, -errno, 0);
  }

  /** Replies with the caller's bytes, which are borrowed and not copied. */
  public void sendData(FuseRequest request, MemorySegment data) {
    setHeader(request.unique(), 0, (int) data.byteSize());
    vectorFields.put(2, data.address()).put(3, data.byteSize());
    check(device.writev(vectors, 2));
  }

  /**
   * Invalidates a file's attributes, so that the kernel asks for them before it next uses them. It
   * leaves the pages alone, because that could block this process; see {@code Notifier}.
   */
  public void invalidateAttributes(long inode) {
    body().putLong(inode).putLong(Notifications.NO_PAGES).putLong(0);
    setHeader(0, Notifications.INVAL_INODE, body.position());
    long result = device.write(out, HEADER_BYTES + body.position());
    // Recent kernels refuse a notification with EINVAL before INIT and after the unmount.
    check(result == -Errno.EINVAL ? 0 : result);
  }

  /**
   * Returns whether the kernel still waits for the reply to a request. It asks the kernel to send
   * the request's INTERRUPT again. That fails with ENOENT if the request is over, and otherwise
   * does no harm.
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
    header
        .putInt(OutHeader.LENGTH_AT, HEADER_BYTES + bodyBytes)
        .putInt(OutHeader.CODE_AT, code)
        .putLong(OutHeader.UNIQUE_AT, unique);
  }

  /** ENOENT means that the kernel has forgotten the request or inode, and ENODEV the mount. */
  private static void check(long result) {
    if (result < 0 && result != -Errno.ENOENT && result != -Errno.ENODEV) {
      LOG.error(Posix.failure("answer the kernel", (int) -result).getMessage());
    }
  }
}
