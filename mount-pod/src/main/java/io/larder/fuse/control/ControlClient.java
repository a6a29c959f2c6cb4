package io.larder.fuse.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.os.Posix;
import io.larder.os.SpecialFile;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Talks to a mount's server through ioctls on {@code .control}, since a read-only mount accepts no
 * writes. A request and its response are JSON, in one buffer. Closing the client cancels its
 * warm-up.
 */
public final class ControlClient implements AutoCloseable {
  private static final int BUFFER_BYTES = 16_000;

  /** {@code _IOWR('L', 1, char[BUFFER_BYTES])}. */
  static final int WARM = 3 << 30 | BUFFER_BYTES << 16 | 'L' << 8 | 1;

  static final int ASK = WARM + 1;

  /**
   * The acknowledgement of an order for a local warm-up. Every other call of {@link #WARM} gets
   * {@code true}. So does this one from a server that does not know local warm-ups, which would
   * ignore that part of the order and warm its group.
   */
  static final String LOCAL_ACCEPTED = "local";

  /**
   * Adds paths to the warm-up. The last call has the specification as {@code order}, with no paths
   * in it.
   */
  record WarmupPart(List<String> paths, @Nullable WarmupSpec order) {}

  enum Topic {
    UPLOADS,
    INODE,
    WARMUP,
    REST
  }

  record Query(Topic topic, long inode) {}

  /**
   * One part of a response's JSON; {@link Topic#REST} fetches the next. If the call {@code failed},
   * the text is the error message.
   */
  record Response(String text, boolean hasMore, boolean failed) {}

  private final Path mountPoint;
  private final int fd;

  public ControlClient(Path mountPoint) {
    this.mountPoint = mountPoint;
    this.fd = Posix.open(SpecialFile.CONTROL.in(mountPoint), Posix.O_RDONLY);
  }

  /** The paths are relative to the mount point. */
  public void start(WarmupSpec order) {
    order.paths().forEach(path -> call(WARM, new WarmupPart(List.of(path), null), Boolean.class));
    String acknowledgement =
        call(
            WARM,
            new WarmupPart(List.of(), order.withPaths(List.of(), order.hold())),
            String.class);
    // A server starts the warm-up only at the first query, so nothing has been fetched yet.
    if (order.isLocal() && !acknowledgement.equals(LOCAL_ACCEPTED)) {
      throw LarderException.unsupported(
          "the server of " + mountPoint + " is too old for --local; upgrade the mount");
    }
  }

  public WarmupProgress progress() {
    return ask(new Query(Topic.WARMUP, 0), WarmupProgress.class);
  }

  public Staging.Backlog expediteUploads() {
    return ask(new Query(Topic.UPLOADS, 0), Staging.Backlog.class);
  }

  public InodeInfo inspect(long inode) {
    return ask(new Query(Topic.INODE, inode), InodeInfo.class);
  }

  private <T> T ask(Query query, Class<T> type) {
    Response part = call(ASK, query, Response.class);
    if (part.failed()) {
      throw new LarderException(Reason.SYSTEM, part.text());
    }
    var json = new StringBuilder(part.text());
    while (part.hasMore()) {
      part = call(ASK, new Query(Topic.REST, 0), Response.class);
      json.append(part.text());
    }
    return Json.read(json.toString(), type, "the server's answer");
  }

  private <T> T call(int command, Object call, Class<T> type) {
    String json = Json.write(call);
    if (json.getBytes(UTF_8).length >= BUFFER_BYTES) {
      throw LarderException.invalid("a path, or the list of exclusions, is too long");
    }
    try (var arena = Arena.ofConfined()) {
      MemorySegment buffer = arena.allocate(BUFFER_BYTES);
      buffer.setString(0, json);
      int result = Posix.ioctl(fd, command, buffer);
      if (result < 0) {
        throw Posix.failure("talk to the server of " + mountPoint, -result);
      }
      return Json.read(buffer.getString(0), type, "the server's answer");
    }
  }

  @Override
  public void close() {
    Posix.close(fd);
  }
}
