package io.larder.os;

import static io.larder.os.Posix.AF_UNIX;
import static io.larder.os.Posix.SOCK_SEQPACKET;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.lang.foreign.ValueLayout.JAVA_SHORT;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * A Unix socket that keeps message boundaries and can pass descriptors, which the JDK's sockets
 * cannot.
 */
public final class PacketSocket implements AutoCloseable {
  public static final int MAX_MESSAGE_BYTES = 64 << 10;

  private static final int MAX_DESCRIPTORS = 4;
  private static final int BACKLOG = 64;
  private static final int MAX_PATH_BYTES = 107;

  private static final int ECONNRESET = 104;
  private static final int SOL_SOCKET = 1;
  private static final int SCM_RIGHTS = 1;
  private static final int SHUT_RDWR = 2;
  private static final int MSG_DONTWAIT = 0x40;
  private static final int MSG_NOSIGNAL = 0x4000;
  private static final int MSG_CMSG_CLOEXEC = 0x40000000;
  private static final int CONTROL_HEADER_BYTES = 16;
  private static final int CONTROL_LENGTH_OFFSET = 40;

  /** A message. The receiver owns its descriptors; the sender keeps its own. */
  public record Packet(String text, List<Integer> descriptors) {}

  private final int fd;

  private PacketSocket(int fd) {
    this.fd = fd;
  }

  /** Listens at the path, in place of any socket that was left there. */
  public static PacketSocket listen(Path path) {
    try {
      Files.deleteIfExists(path);
    } catch (IOException e) {
      throw LarderException.system("replace " + path, e);
    }
    PacketSocket socket = open("bind", path);
    Libc.check(Libc.callInt("listen", socket.fd, BACKLOG), "listen on " + path);
    return socket;
  }

  /** Creates two sockets that are connected to each other. */
  static List<PacketSocket> pair() {
    return Posix.socketPair().stream().map(PacketSocket::new).toList();
  }

  int descriptor() {
    return fd;
  }

  public static PacketSocket connect(Path path) {
    return open("connect", path);
  }

  private static PacketSocket open(String function, Path path) {
    if (path.toString().getBytes(UTF_8).length > MAX_PATH_BYTES) {
      throw LarderException.invalid(
          "the socket path " + path + " is longer than " + MAX_PATH_BYTES + " bytes");
    }
    int fd =
        Libc.check(
            Libc.callInt("socket", AF_UNIX, SOCK_SEQPACKET | Posix.O_CLOEXEC, 0), "make a socket");
    try (var arena = Arena.ofConfined()) {
      MemorySegment address = arena.allocate(2 + MAX_PATH_BYTES + 1, 2);
      address.set(JAVA_SHORT, 0, AF_UNIX);
      address.setString(2, path.toString());
      Libc.check(
          Libc.callInt(function, fd, address.address(), address.byteSize()),
          function + " to " + path);
      return new PacketSocket(fd);
    } catch (LarderException e) {
      Posix.close(fd);
      throw e;
    }
  }

  /** Waits for a connection; empty once the socket is shut down. */
  public Optional<PacketSocket> accept() {
    int result = restarting("accept4", fd, 0, 0, Posix.O_CLOEXEC);
    return result == -Errno.EINVAL
        ? Optional.empty()
        : Optional.of(new PacketSocket(Libc.check(result, "accept a connection")));
  }

  public void send(Packet packet) {
    Libc.check(send(packet, 0), "send a message");
  }

  /**
   * Sends the message. Returns false if the other side has closed the socket or stopped reading.
   */
  public boolean offer(Packet packet) {
    return send(packet, MSG_DONTWAIT) >= 0;
  }

  private int send(Packet packet, int flags) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment data = arena.allocateFrom(JAVA_BYTE, packet.text().getBytes(UTF_8));
      if (data.byteSize() > MAX_MESSAGE_BYTES) {
        throw LarderException.invalid(
            "options and credentials together exceed " + MAX_MESSAGE_BYTES + " bytes");
      }
      int count = packet.descriptors().size();
      MemorySegment control = arena.allocate(count == 0 ? 0 : CONTROL_HEADER_BYTES + 4L * count, 8);
      if (count > 0) {
        control.set(JAVA_LONG, 0, control.byteSize());
        control.set(JAVA_INT, 8, SOL_SOCKET);
        control.set(JAVA_INT, 12, SCM_RIGHTS);
        for (int i = 0; i < count; i++) {
          control.set(JAVA_INT, CONTROL_HEADER_BYTES + 4L * i, packet.descriptors().get(i));
        }
      }
      return restarting(
          "sendmsg", fd, header(arena, data, control).address(), MSG_NOSIGNAL | flags);
    }
  }

  /** Waits for a message; empty once the other side has gone. */
  public Optional<Packet> receive() {
    try (var arena = Arena.ofConfined()) {
      MemorySegment data = arena.allocate(MAX_MESSAGE_BYTES);
      MemorySegment control = arena.allocate(CONTROL_HEADER_BYTES + 4L * MAX_DESCRIPTORS, 8);
      MemorySegment header = header(arena, data, control);
      int length = restarting("recvmsg", fd, header.address(), MSG_CMSG_CLOEXEC);
      if (length == -ECONNRESET) {
        // The other side closed the socket with unread messages. What it had sent can still be
        // read.
        length = restarting("recvmsg", fd, header.address(), MSG_CMSG_CLOEXEC);
      }
      if (length <= 0) {
        return Optional.empty();
      }
      var descriptors = new ArrayList<Integer>();
      if (header.get(JAVA_LONG, CONTROL_LENGTH_OFFSET) > 0
          && control.get(JAVA_INT, 12) == SCM_RIGHTS) {
        for (long at = CONTROL_HEADER_BYTES; at < control.get(JAVA_LONG, 0); at += 4) {
          descriptors.add(control.get(JAVA_INT, at));
        }
      }
      return Optional.of(
          new Packet(new String(data.asSlice(0, length).toArray(JAVA_BYTE), UTF_8), descriptors));
    }
  }

  /** A {@code struct msghdr} with one buffer of data. */
  private static MemorySegment header(Arena arena, MemorySegment data, MemorySegment control) {
    MemorySegment vector = arena.allocateFrom(JAVA_LONG, data.address(), data.byteSize());
    return arena.allocateFrom(
        JAVA_LONG, 0, 0, vector.address(), 1, control.address(), control.byteSize(), 0);
  }

  private static int restarting(String function, long... arguments) {
    int result;
    do {
      result = Libc.callInt(function, arguments);
    } while (result == -Errno.EINTR);
    return result;
  }

  /** Wakes a thread that waits on this socket. That thread then closes it. */
  public void shutDown() {
    Libc.callInt("shutdown", fd, SHUT_RDWR);
  }

  @Override
  public void close() {
    Posix.close(fd);
  }
}
