package io.larder.fuse.stub;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Notifications;
import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.protocol.OutHeader;
import io.larder.os.Errno;
import io.larder.os.Posix;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Sends a server the requests that Linux would. A pair of sockets stands in for {@code /dev/fuse},
 * so the server runs the same code as for a real mount. Nothing is cached, and any number of
 * threads may call.
 */
public final class StubKernel {
  public static final long ROOT = FuseRequest.ROOT_NODE;

  /** The most data in one message. It must fit in a socket's default buffer. */
  public static final int MAX_TRANSFER_BYTES = 128 << 10;

  private static final int MAJOR = 7;
  private static final int MINOR = 41;
  private static final int IN_HEADER_BYTES = 40;
  private static final int MAX_MESSAGE_BYTES = MAX_TRANSFER_BYTES + 4096;
  private static final int LISTING_BYTES = 4096;
  private static final int O_WRONLY_CREAT = 0101;

  // The size of fuse_entry_out, and the fields of the fuse_direntplus that begins with it.
  private static final int ENTRY_BYTES = 128;
  private static final int NEXT_OFFSET_AT = ENTRY_BYTES + 8;
  private static final int NAME_LENGTH_AT = ENTRY_BYTES + 16;
  private static final int NAME_AT = ENTRY_BYTES + 24;

  /** An open file. */
  public record File(long node, long handle) {}

  private final int fd;
  private final int device;
  private final MemorySegment out = Arena.ofAuto().allocate(MAX_MESSAGE_BYTES);
  private final Map<Long, CompletableFuture<ByteBuffer>> unanswered = new ConcurrentHashMap<>();
  private final Set<Integer> unsupported = ConcurrentHashMap.newKeySet();
  private long lastUnique;

  public StubKernel(Environment env) {
    List<Integer> ends = Posix.socketPair();
    fd = ends.getFirst();
    device = ends.getLast();
    env.start("stub-kernel", this::receiveReplies);
  }

  /** The descriptor for the server. The caller owns it. */
  public int device() {
    return device;
  }

  /** Offers all features. */
  public void init() {
    call(Opcode.INIT, 0, fields(64).putInt(MAJOR).putInt(MINOR).putInt(0).putInt(~0).putInt(~0));
  }

  /** Returns the node, or 0 if there is no such name. */
  public long lookup(long directory, String name) {
    ByteBuffer entry = call(Opcode.LOOKUP, directory, fields(0), name);
    return entry.hasRemaining() ? entry.getLong(0) : 0;
  }

  public void getAttributes(long node) {
    call(Opcode.GETATTR, node, fields(16));
  }

  public void statFs() {
    call(Opcode.STATFS, ROOT, fields(0));
  }

  public long makeDirectory(long parent, String name) {
    return call(Opcode.MKDIR, parent, fields(8).putInt(0755), name).getLong(0);
  }

  public File create(long directory, String name) {
    ByteBuffer reply =
        call(Opcode.CREATE, directory, fields(16).putInt(O_WRONLY_CREAT).putInt(0100644), name);
    return new File(reply.getLong(0), reply.getLong(ENTRY_BYTES));
  }

  public void rename(long directory, String oldName, String newName) {
    call(Opcode.RENAME, directory, fields(8).putLong(directory), oldName, newName);
  }

  public void unlink(long directory, String name) {
    call(Opcode.UNLINK, directory, fields(0), name);
  }

  /** Opens a file for reading. If the server does not support that, the handle is 0. */
  public File open(long node) {
    ByteBuffer reply = call(Opcode.OPEN, node, fields(8));
    return new File(node, reply.hasRemaining() ? reply.getLong(0) : 0);
  }

  public void read(File file, long offset, int lengthBytes) {
    call(Opcode.READ, file.node(), range(file.handle(), offset, lengthBytes, 0));
  }

  /** Writes zeros. */
  public void write(File file, long offset, int lengthBytes) {
    call(Opcode.WRITE, file.node(), range(file.handle(), offset, lengthBytes, lengthBytes));
  }

  public void sync(File file) {
    call(Opcode.FSYNC, file.node(), fields(16).putLong(file.handle()));
  }

  public void close(File file) {
    call(Opcode.FLUSH, file.node(), fields(24).putLong(file.handle()));
    if (file.handle() != 0) {
      call(Opcode.RELEASE, file.node(), fields(24).putLong(file.handle()));
    }
  }

  public void list(long directory) {
    long handle = call(Opcode.OPENDIR, directory, fields(8)).getLong(0);
    long offset = 0;
    ByteBuffer entries;
    do {
      entries = call(Opcode.READDIRPLUS, directory, range(handle, offset, LISTING_BYTES, 0));
      int at = 0;
      while (at < entries.limit()) {
        offset = entries.getLong(at + NEXT_OFFSET_AT);
        at += NAME_AT + Math.ceilDiv(entries.getInt(at + NAME_LENGTH_AT), Long.BYTES) * Long.BYTES;
      }
    } while (entries.hasRemaining());
    call(Opcode.RELEASEDIR, directory, fields(24).putLong(handle));
  }

  private static ByteBuffer fields(int lengthBytes) {
    return ByteBuffer.allocate(lengthBytes).order(ByteOrder.nativeOrder());
  }

  /** Returns a {@code fuse_read_in} or a {@code fuse_write_in}, followed by room for data. */
  private static ByteBuffer range(long handle, long offset, int lengthBytes, int dataBytes) {
    return fields(40 + dataBytes).putLong(handle).putLong(offset).putInt(lengthBytes);
  }

  /**
   * Returns the body of the reply. It is empty for a missing name, and for a kind of request that
   * the server does not support, which is not sent again. Other errors are thrown.
   */
  private ByteBuffer call(int opcode, long node, ByteBuffer fields, String... names) {
    if (unsupported.contains(opcode)) {
      return fields(0);
    }
    ByteBuffer reply = Threads.join(send(opcode, node, fields, names));
    int errno = -reply.getInt(OutHeader.CODE_AT);
    if (errno == Errno.ENOSYS) {
      unsupported.add(opcode);
    } else if (errno != 0 && !(errno == Errno.ENOENT && opcode == Opcode.LOOKUP)) {
      throw Posix.failure("make the FUSE request " + opcode, errno);
    }
    return reply.position(OutHeader.BYTES).slice().order(reply.order());
  }

  private synchronized CompletableFuture<ByteBuffer> send(
      int opcode, long node, ByteBuffer fields, String... names) {
    // Odd numbers are for interrupts.
    lastUnique += 2;
    ByteBuffer message = out.asByteBuffer().order(ByteOrder.nativeOrder());
    message.putInt(0).putInt(opcode).putLong(lastUnique).putLong(node);
    message.position(IN_HEADER_BYTES).put(fields.clear());
    for (String name : names) {
      message.put(name.getBytes(UTF_8)).put((byte) 0);
    }
    message.putInt(0, message.position());
    var reply = new CompletableFuture<ByteBuffer>();
    unanswered.put(lastUnique, reply);
    long result = Posix.write(fd, out, message.position());
    if (result < 0) {
      throw Posix.failure("send a FUSE request", (int) -result);
    }
    return reply;
  }

  /** Only the start of a long reply is kept, since no caller looks at the data of a file. */
  private void receiveReplies() {
    MemorySegment in = Arena.ofAuto().allocate(OutHeader.BYTES + LISTING_BYTES);
    for (long length = Posix.read(fd, in); length >= 0; length = Posix.read(fd, in)) {
      if (length == 0) {
        // A notifier begins with an empty write.
        continue;
      }
      ByteBuffer reply = Notifications.fieldsOf(in.asSlice(0, length).toArray(JAVA_BYTE));
      CompletableFuture<ByteBuffer> caller = unanswered.remove(reply.getLong(OutHeader.UNIQUE_AT));
      // A notification has no caller.
      if (caller != null) {
        caller.complete(reply);
      }
    }
  }
}
