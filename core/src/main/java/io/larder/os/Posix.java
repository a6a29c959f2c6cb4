package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.lang.foreign.ValueLayout.JAVA_SHORT;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.ref.Reference;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;

/**
 * System calls on descriptors, memory and processes. A method throws on failure, unless its comment
 * says that it returns -errno.
 */
public final class Posix {
  public static final int O_RDONLY = 0;
  public static final int O_RDWR = 2;

  /**
   * If a thread binds this, its mappings are recorded here by address, so that a simulation can
   * free the memory of a process that it has killed.
   */
  public static final ScopedValue<Map<Long, MemorySegment>> MAPPINGS = ScopedValue.newInstance();

  static final int O_CLOEXEC = 0x80000;
  static final short AF_UNIX = 1;
  static final int SOCK_SEQPACKET = 5;
  private static final int PROT_READ_WRITE = 3;
  private static final int MADV_DONTNEED = 4;
  private static final int POLLERR = 8;
  private static final int TIOCGWINSZ = 0x5413;
  private static final int MAP_PRIVATE_ANONYMOUS = 0x22;
  private static final int MFD_CLOEXEC = 1;
  private static final int CLOCK_THREAD_CPUTIME = 3;

  private static final MemorySegment READ = Libc.function("read");
  private static final MemorySegment WRITE = Libc.function("write");
  private static final MemorySegment WRITEV = Libc.function("writev");
  private static final MemorySegment MMAP = Libc.function("mmap");
  private static final MemorySegment MADVISE = Libc.function("madvise");

  private Posix() {}

  public static int open(Path path, int flags) {
    try (var arena = Arena.ofConfined()) {
      long name = arena.allocateFrom(path.toString()).address();
      return Libc.check(Libc.callInt("open", name, flags | O_CLOEXEC), "open " + path);
    }
  }

  public static void close(int fd) {
    Libc.callInt("close", fd);
  }

  /** Returns the number of bytes, or -errno. */
  public static long read(int fd, MemorySegment buffer) {
    return transfer(READ, fd, buffer, buffer.byteSize());
  }

  /** Returns the number of bytes, or -errno. */
  public static long write(int fd, MemorySegment buffer, long lengthBytes) {
    return transfer(WRITE, fd, buffer, lengthBytes);
  }

  /** Writes {@code count} pairs of address and length. Returns the number of bytes, or -errno. */
  public static long writev(int fd, MemorySegment vectors, int count) {
    return transfer(WRITEV, fd, vectors, count);
  }

  private static long transfer(MemorySegment function, int fd, MemorySegment memory, long amount) {
    try {
      return Libc.call(function, fd, memory.address(), amount, 0, 0, 0);
    } finally {
      Reference.reachabilityFence(memory);
    }
  }

  /** Returns the call's result, or -errno. */
  public static int ioctl(int fd, int command, MemorySegment argument) {
    return Libc.callInt("ioctl", fd, Integer.toUnsignedLong(command), argument.address());
  }

  /** Maps zeroed memory, which costs nothing until it is touched and is freed by {@link #unmap}. */
  public static MemorySegment mapAnonymous(long lengthBytes) {
    return map(lengthBytes, MAP_PRIVATE_ANONYMOUS, -1, 0);
  }

  /** Frees the pages. The memory stays mapped, and reads as zeros. */
  public static void dropPages(MemorySegment anonymous) {
    Libc.check(
        (int) Libc.call(MADVISE, anonymous.address(), anonymous.byteSize(), MADV_DONTNEED, 0, 0, 0),
        "free memory");
  }

  public static MemorySegment map(long lengthBytes, int flags, int fd, long offset) {
    long address = Libc.call(MMAP, 0, lengthBytes, PROT_READ_WRITE, flags, fd, offset);
    if (address < 0) {
      throw failure("map " + lengthBytes + " bytes of memory", (int) -address);
    }
    MemorySegment memory = MemorySegment.ofAddress(address).reinterpret(lengthBytes);
    if (MAPPINGS.isBound()) {
      MAPPINGS.get().put(address, memory);
    }
    return memory;
  }

  public static void unmap(MemorySegment memory) {
    if (MAPPINGS.isBound()) {
      MAPPINGS.get().remove(memory.address());
    }
    Libc.check(Libc.callInt("munmap", memory.address(), memory.byteSize()), "unmap memory");
  }

  /** An empty file in memory that lives as long as any process holds its descriptor. */
  public static int createMemoryFile(String name) {
    try (var arena = Arena.ofConfined()) {
      return Libc.check(
          Libc.callInt("memfd_create", arena.allocateFrom(name).address(), MFD_CLOEXEC),
          "create shared memory");
    }
  }

  /** Creates two Unix sockets that are connected to each other, and keep message boundaries. */
  public static List<Integer> socketPair() {
    try (var arena = Arena.ofConfined()) {
      MemorySegment ends = arena.allocate(JAVA_INT, 2);
      Libc.check(
          Libc.callInt("socketpair", AF_UNIX, SOCK_SEQPACKET | O_CLOEXEC, 0, ends.address()),
          "make a socket");
      return List.of(ends.getAtIndex(JAVA_INT, 0), ends.getAtIndex(JAVA_INT, 1));
    }
  }

  /** Whether the descriptor is in error, as {@code /dev/fuse} is once its connection has ended. */
  public static boolean isBroken(int fd) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment watch = arena.allocateFrom(JAVA_INT, fd, 0);
      return Libc.callInt("poll", watch.address(), 1, 0) == 1
          && (watch.get(JAVA_SHORT, 6) & POLLERR) != 0;
    }
  }

  /** Leaves the terminal's session, so that its signals no longer arrive. */
  public static void detachFromTerminal() {
    Libc.callInt("setsid"); // It fails only where this process leads its group already.
  }

  /** The processor time that this thread has used. */
  public static long threadNanos() {
    try (var arena = Arena.ofConfined()) {
      MemorySegment time = arena.allocate(JAVA_LONG, 2);
      Libc.check(
          Libc.callInt("clock_gettime", CLOCK_THREAD_CPUTIME, time.address()), "read a clock");
      return TimeUnit.SECONDS.toNanos(time.getAtIndex(JAVA_LONG, 0))
          + time.getAtIndex(JAVA_LONG, 1);
    }
  }

  /**
   * Replaces this process's program, as {@code exec} does, and adds these variables to its
   * environment.
   */
  public static void exec(List<String> command, Map<String, String> variables) {
    try (var arena = Arena.ofConfined()) {
      variables.forEach(
          (name, value) ->
              Libc.callInt(
                  "setenv",
                  arena.allocateFrom(name).address(),
                  arena.allocateFrom(value).address(),
                  1));
      MemorySegment words = arena.allocate(JAVA_LONG, command.size() + 1L);
      for (int i = 0; i < command.size(); i++) {
        words.setAtIndex(JAVA_LONG, i, arena.allocateFrom(command.get(i)).address());
      }
      Libc.check(
          Libc.callInt("execv", words.get(JAVA_LONG, 0), words.address()),
          "start " + command.getFirst());
    }
  }

  public static boolean isTerminal(int fd) {
    return Libc.callInt("isatty", fd) == 1;
  }

  /** The rows and the columns of a terminal; 0 where they are not known. */
  public record Window(int rows, int columns) {}

  public static Window windowOf(int fd) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment size = arena.allocate(JAVA_SHORT, 4);
      var _ = ioctl(fd, TIOCGWINSZ, size);
      return new Window(size.getAtIndex(JAVA_SHORT, 0), size.getAtIndex(JAVA_SHORT, 1));
    }
  }

  public static String hostName() {
    try (var arena = Arena.ofConfined()) {
      MemorySegment name = arena.allocate(256);
      Libc.check(
          Libc.callInt("gethostname", name.address(), name.byteSize() - 1), "get the host's name");
      return name.getString(0);
    }
  }

  public static int uid() {
    return Libc.callInt("geteuid");
  }

  public static int gid() {
    return Libc.callInt("getegid");
  }

  /** Returns a failure whose message is "cannot ACTION: what the errno means". */
  public static LarderException failure(String action, int errno) {
    long text = Libc.call(Libc.function("strerror"), errno, 0, 0, 0, 0, 0);
    return new LarderException(
        Reason.SYSTEM,
        "cannot " + action + ": " + MemorySegment.ofAddress(text).reinterpret(256).getString(0));
  }

  /**
   * Runs the action while standard output is this descriptor, which a child that it starts can then
   * inherit.
   */
  public static synchronized <T> T withStandardOutput(int fd, Supplier<T> action) {
    int saved = Libc.check(Libc.callInt("dup", 1), "keep standard output");
    try {
      Libc.check(Libc.callInt("dup2", fd, 1), "lend a descriptor");
      return action.get();
    } finally {
      Libc.callInt("dup2", saved, 1);
      close(saved);
    }
  }

  public static int pageBytes() {
    return Libc.callInt("getpagesize");
  }

  /** Applies to the calling thread only. */
  public static void setFileSystemGroup(int gid) {
    var _ = Libc.callInt("setfsgid", gid);
  }
}
