package io.larder.fuse;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.concurrent.Threads;
import io.larder.fuse.invalidation.NotifierMain;
import io.larder.os.Errno;
import io.larder.simulation.SimulatedProcess;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.io.OutputStream;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;

/**
 * The kernel's end of {@code /dev/fuse}. As in Linux, a request is read only once, and stays open
 * until some server answers it.
 */
final class FakeConnection {
  private static final int IN_HEADER_BYTES = 40;
  private static final int OUT_HEADER_BYTES = 16;

  /** Few slots take the requests, so that each is used again and again. */
  private static final int PREFERRED_READERS = 3;

  interface Notifications {
    void receive(int code, ByteBuffer body);
  }

  private record Pending(long unique, MemorySegment bytes, CompletableFuture<ByteBuffer> reply) {}

  /** The thread and the group that requests come from. */
  int caller;

  int callerGroup;

  /** How long a thread may take to come back from its read, once the request is its own. */
  Duration maxReadLag = Duration.ZERO;

  /** The notifier processes that are running. */
  int children;

  /** So many notifier processes die when they are next asked to confirm a notification. */
  int childrenToKill;

  /** While this is set, new notifier processes never become ready. */
  boolean childrenHang;

  private final Notifications notifications;
  private final Deque<Pending> unread = new ArrayDeque<>();
  private final Map<Long, Pending> unanswered = new HashMap<>();
  private Runnable wakeReader = () -> {};
  private long lastUnique;

  FakeConnection(Notifications notifications) {
    this.notifications = notifications;
  }

  static ByteBuffer buffer(int lengthBytes) {
    return ByteBuffer.allocate(lengthBytes).order(ByteOrder.nativeOrder());
  }

  /** Sends a request as root, and returns the body of the reply, or throws a {@link FuseError}. */
  ByteBuffer call(int opcode, long node, byte[]... arguments) {
    return Threads.join(send(opcode, node, arguments));
  }

  /** As {@link #call}, without waiting. */
  CompletableFuture<ByteBuffer> send(int opcode, long node, byte[]... arguments) {
    var body = new ByteArrayOutputStream();
    for (byte[] argument : arguments) {
      body.writeBytes(argument);
    }
    lastUnique += 2; // Odd numbers are for interrupts.
    byte[] message = new byte[IN_HEADER_BYTES + body.size()];
    wrap(message)
        .putInt(message.length)
        .putInt(opcode)
        .putLong(lastUnique)
        .putLong(node)
        .putInt(0)
        .putInt(callerGroup)
        .putInt(caller)
        .put(IN_HEADER_BYTES, body.toByteArray());
    var request =
        new Pending(lastUnique, MemorySegment.ofArray(message), new CompletableFuture<>());
    unread.add(request);
    wakeReader.run();
    return request
        .reply()
        .thenApply(
            reply -> {
              if (reply.getInt(4) != 0) {
                throw new FuseError(opcode, -reply.getInt(4));
              }
              return bodyOf(reply);
            });
  }

  /** A request whose caller was killed before any server read it. */
  void skipRequest() {
    lastUnique += 2;
  }

  static ByteBuffer wrap(byte[] bytes) {
    return ByteBuffer.wrap(bytes).order(ByteOrder.nativeOrder());
  }

  private static ByteBuffer bodyOf(ByteBuffer message) {
    return message
        .slice(OUT_HEADER_BYTES, message.getInt(0) - OUT_HEADER_BYTES)
        .order(message.order());
  }

  /** How many requests there have been. */
  long requests() {
    return lastUnique / 2;
  }

  private long receive(ByteBuffer message) {
    long unique = message.getLong(8);
    if (unique == 0) {
      notifications.receive(message.getInt(4), bodyOf(message));
    } else if (!unanswered.containsKey(unique & ~1L)) {
      return -Errno.ENOENT;
    } else if ((unique & 1) != 0) {
      return -Errno.EINVAL; // The request is open, and was never interrupted.
    } else {
      unanswered.remove(unique).reply().complete(message);
    }
    return message.getInt(0);
  }

  /** The descriptor of a new server, which may be stopped before any use of it. */
  FuseDevice openFor(SimulatedProcess server, Runnable crashPoint) {
    List<Thread> readers = new ArrayList<>();
    wakeReader =
        () -> {
          if (!readers.isEmpty()) {
            int skipped = server.random().nextInt(Math.min(PREFERRED_READERS, readers.size()));
            LockSupport.unpark(readers.remove(readers.size() - 1 - skipped));
          }
        };
    return new FuseDevice() {
      @Override
      public long read(MemorySegment into) {
        while (unread.isEmpty()) {
          readers.remove(Thread.currentThread());
          readers.add(Thread.currentThread());
          LockSupport.park(this);
        }
        Pending request = unread.remove();
        unanswered.put(request.unique(), request);
        if (maxReadLag.isPositive()) {
          server.sleep(Duration.ofNanos(server.random().nextLong(maxReadLag.toNanos())));
        }
        into.copyFrom(request.bytes());
        crashPoint.run();
        return request.bytes().byteSize();
      }

      @Override
      public long write(MemorySegment message, long lengthBytes) {
        crashPoint.run();
        return receive(wrap(message.asSlice(0, lengthBytes).toArray(JAVA_BYTE)));
      }

      @Override
      public long writev(MemorySegment vectors, int count) {
        crashPoint.run();
        var message = new ByteArrayOutputStream();
        for (int part = 0; part < count; part++) {
          message.writeBytes(
              MemorySegment.ofAddress(vectors.getAtIndex(JAVA_LONG, 2L * part))
                  .reinterpret(vectors.getAtIndex(JAVA_LONG, 2L * part + 1))
                  .toArray(JAVA_BYTE));
        }
        return receive(wrap(message.toByteArray()));
      }

      @Override
      public Process startChild(Supplier<Process> starter) {
        children++;
        return new Child();
      }
    };
  }

  /** A process that passes notifications on to the kernel, and exits when its input ends. */
  private final class Child extends Process {
    private final CompletableFuture<Process> exit = new CompletableFuture<>();
    private final BlockingQueue<String> replies =
        new LinkedBlockingQueue<>(childrenHang ? List.of() : List.of(NotifierMain.READY));
    private final OutputStream input =
        new ByteArrayOutputStream() {
          // At once, so that tests see the order in which the server sends.
          @Override
          public void write(byte[] message) {
            writeBytes(message);
            flush();
          }

          @Override
          public void flush() {
            ByteBuffer messages = wrap(toByteArray());
            reset();
            for (int at = 0; at < messages.limit(); at += messages.getInt(at)) {
              ByteBuffer message = messages.slice(at, messages.getInt(at)).order(messages.order());
              long id = message.getLong(8);
              if (exit.isDone()) {
                return;
              } else if (id != 0 && childrenToKill-- > 0) {
                destroy();
                return;
              }
              receive(message.putLong(8, 0));
              if (id != 0) {
                replies.add(NotifierMain.DONE + id);
              }
            }
          }

          @Override
          public void close() {
            flush();
            destroy();
          }
        };

    @Override
    public OutputStream getOutputStream() {
      return input;
    }

    @Override
    public InputStream getInputStream() {
      return InputStream.nullInputStream();
    }

    @Override
    public InputStream getErrorStream() {
      return new InputStream() {
        @Override
        public int read() {
          throw new UnsupportedOperationException();
        }

        @Override
        public int read(byte[] into, int offset, int length) throws IOException {
          try {
            String line = replies.take();
            ByteBuffer.wrap(into, offset, length).put((line + "\n").getBytes(UTF_8));
            return line.isEmpty() ? -1 : line.length() + 1;
          } catch (InterruptedException e) {
            throw new InterruptedIOException();
          }
        }
      };
    }

    @Override
    public CompletableFuture<Process> onExit() {
      return exit;
    }

    @Override
    public int waitFor() {
      return exit.join().exitValue();
    }

    @Override
    public int exitValue() {
      return 0;
    }

    @Override
    public void destroy() {
      if (exit.complete(this)) {
        children--;
        replies.add("");
      }
    }
  }
}
