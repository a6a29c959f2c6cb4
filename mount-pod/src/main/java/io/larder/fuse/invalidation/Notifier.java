package io.larder.fuse.invalidation;

import io.larder.base.LarderException;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.FuseDevice;
import io.larder.os.Posix;
import io.larder.vfs.model.Name;
import java.io.IOException;
import java.io.OutputStream;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Duration;
import java.util.Arrays;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has the kernel forget names and pages, from a process of its own.
 *
 * <p>These notifications wait, deaf to signals, for requests that are under way. A server that was
 * killed in one would never end, and so never let a successor answer that request. The child has
 * the mount's descriptor as its standard output, and ends with its standard input.
 */
public final class Notifier {
  private static final Logger LOG = LoggerFactory.getLogger(Notifier.class);
  private static final int INVAL_INODE = 2;
  private static final int INVAL_ENTRY = 3;

  /** From Linux 6.2 the name is only looked up again. Before, its pages go with it. */
  private static final int EXPIRE_ONLY = 1;

  private static final int HEADER_BYTES = 16;
  private static final int MAX_MESSAGE_BYTES = 512;
  private static final int PAGE_THREADS = 4;
  private static final int MAX_WAITING_FILES = 20_000;
  private static final Duration RESTART_PAUSE = Duration.ofSeconds(1);

  private final Environment env;
  private final FuseDevice device;
  private final Supplier<Process> starter;
  private volatile OutputStream child = OutputStream.nullOutputStream();

  /** {@code starter} starts a process that calls {@link #run}, and inherits standard output. */
  public Notifier(Environment env, FuseDevice device, Supplier<Process> starter) {
    this.env = env;
    this.device = device;
    this.starter = starter;
  }

  /** {@code whenStarted} is run for each child, as the one before may have left work undone. */
  void start(Runnable whenStarted) {
    env.startLoop(
        "notifier",
        () -> {
          while (true) {
            try {
              Process process = device.startChild(starter);
              child = process.getOutputStream();
              whenStarted.run();
              LOG.warn(
                  "the notifier ended with code {}; starting another",
                  process.onExit().join().exitValue());
            } catch (LarderException e) {
              LOG.warn("changes may show late: {}", e.getMessage());
            }
            env.sleep(RESTART_PAUSE);
          }
        });
  }

  @SuppressWarnings("ByteBufferBackingArray") // It is allocated whole, below.
  void expireName(long directoryNode, Name name) {
    send(
        message(INVAL_ENTRY, 16 + name.bytes().length + 1)
            .putLong(directoryNode)
            .putInt(name.bytes().length)
            .putInt(EXPIRE_ONLY)
            .put(name.bytes())
            .array());
  }

  void dropPages(long inode) {
    send(droppingPages(inode, 0, PageDropper.TO_THE_END));
  }

  @SuppressWarnings("ByteBufferBackingArray") // It is allocated whole, below.
  static byte[] droppingPages(long inode, long offset, long lengthBytes) {
    return message(INVAL_INODE, 24).putLong(inode).putLong(offset).putLong(lengthBytes).array();
  }

  private static ByteBuffer message(int code, int bodyBytes) {
    return ByteBuffer.allocate(HEADER_BYTES + bodyBytes)
        .order(ByteOrder.nativeOrder())
        .putInt(HEADER_BYTES + bodyBytes)
        .putInt(code)
        .putLong(0);
  }

  private void send(byte[] message) {
    try {
      child.write(message);
    } catch (IOException _) {
      // The next child begins with everything.
    }
  }

  void flush() {
    try {
      child.flush();
    } catch (IOException _) {
      // As above.
    }
  }

  /** The child's work. Pages may wait for the object store, which must not hold up names. */
  public static void run() {
    var pages =
        new BoundedExecutor(Environment.SYSTEM, "drop-pages", PAGE_THREADS, MAX_WAITING_FILES);
    ThreadLocal<MemorySegment> buffers =
        ThreadLocal.withInitial(() -> Arena.ofAuto().allocate(MAX_MESSAGE_BYTES));
    try {
      for (byte[] head = System.in.readNBytes(HEADER_BYTES);
          head.length == HEADER_BYTES;
          head = System.in.readNBytes(HEADER_BYTES)) {
        ByteBuffer fields = ByteBuffer.wrap(head).order(ByteOrder.nativeOrder());
        byte[] message = Arrays.copyOf(head, fields.getInt());
        if (System.in.readNBytes(message, HEADER_BYTES, message.length - HEADER_BYTES)
            < message.length - HEADER_BYTES) {
          break;
        }
        // It fails if the kernel has nothing to forget.
        Runnable tell =
            () -> {
              var _ =
                  Posix.write(
                      1, buffers.get().copyFrom(MemorySegment.ofArray(message)), message.length);
            };
        if (fields.getInt() == INVAL_INODE) {
          pages.put(tell);
        } else {
          tell.run();
        }
      }
    } catch (IOException e) {
      throw LarderException.system("read from the server", e);
    }
    var _ = pages.awaitIdle(Duration.ofMinutes(1));
  }
}
