package io.larder.fuse.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.ops.Handles;
import io.larder.fuse.protocol.FileRequests.IoctlIn;
import io.larder.fuse.protocol.FileRequests.OpenIn;
import io.larder.fuse.protocol.FileRequests.ReadIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Replies;
import io.larder.fuse.protocol.Responder;
import io.larder.os.Errno;
import io.larder.os.Posix;
import io.larder.os.SpecialFile;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Two unlisted files at the top of a mount: {@code .stats} shows the metrics, and {@code .control}
 * takes {@link ControlClient} calls from the mount's owner.
 */
public final class SpecialFiles {
  // The odd inode numbers are for .stats.
  private static final long FIRST_INODE = SpecialFile.FIRST_INODE;
  private static final int SERIALS = 1 << 26;
  private static final Name STATS = Name.of(SpecialFile.STATS.fileName());
  private static final Name CONTROL = Name.of(SpecialFile.CONTROL.fileName());
  private static final Name RESERVED_STATS = Name.of(SpecialFile.STATS.reservedName());
  private static final Name RESERVED_CONTROL = Name.of(SpecialFile.CONTROL.reservedName());

  private static final int MAX_STATS_BYTES = 4 << 20;

  private final Metrics metrics;
  private final Supplier<ControlSession> newSession;
  private final Handles<byte[]> snapshots;
  private final Handles<ControlSession> sessions;
  private final @Nullable UnopenedSpecialFiles unopened;
  private final Instant started;

  public SpecialFiles(
      Environment env, Metrics metrics, Supplier<ControlSession> newSession, boolean seesOpens) {
    this.started = env.now();
    this.metrics = metrics;
    this.unopened = seesOpens ? null : new UnopenedSpecialFiles(env, this::snapshot, newSession);
    this.newSession = newSession;
    this.snapshots = new Handles<>(_ -> {});
    this.sessions = new Handles<>(ControlSession::cancel);
  }

  public static boolean isSpecial(long inode) {
    return inode >= FIRST_INODE && inode < FIRST_INODE + 2L * SERIALS;
  }

  private static boolean isStats(long inode) {
    return isSpecial(inode) && inode % 2 == 1;
  }

  static long inodeOf(boolean isStats, long serial) {
    return FIRST_INODE + 2L * Math.floorMod(serial, SERIALS) + (isStats ? 1 : 0);
  }

  /** Returns whether this is a special file's name that no file of a user can have. */
  public static boolean isReserved(Name name) {
    return name.equals(RESERVED_STATS) || name.equals(RESERVED_CONTROL);
  }

  public Optional<Attributes> lookup(Name name) {
    boolean isStats = name.equals(STATS) || name.equals(RESERVED_STATS);
    return isStats || name.equals(CONTROL) || name.equals(RESERVED_CONTROL)
        ? Optional.of(
            attributes(unopened == null ? inodeOf(isStats, 0) : unopened.newInode(isStats)))
        : Optional.empty();
  }

  /**
   * As in sysfs, the length is only an upper bound. It cannot be 0, as {@code sendfile} reads no
   * further.
   */
  public Attributes attributes(long inode) {
    long length =
        !isStats(inode) ? 0 : unopened == null ? MAX_STATS_BYTES : unopened.lengthOf(inode);
    return new Attributes(
        inode,
        FileType.FILE,
        isStats(inode) ? 0444 : 0400,
        Posix.uid(),
        Posix.gid(),
        started,
        started,
        started,
        1,
        length,
        0,
        0);
  }

  public void open(FuseRequest request, Responder responder) {
    if (OpenIn.of(request).flags().writes()) {
      throw new LarderException(Reason.NOT_PERMITTED, "the special files can only be read");
    }
    if (isStats(request.inode())) {
      responder.invalidateAttributes(
          // The kernel may have shortened the file to the last snapshot's length.
          request.inode());
      snapshots.put(request.unique(), snapshot());
    } else {
      sessions.put(request.unique(), newSession.get());
    }
    // With no FLUSH, closing the file does not wait while the mount has no server.
    responder.sendOpened(request, Replies.DIRECT_IO | Replies.NO_FLUSH);
  }

  public void read(FuseRequest request, Responder responder) {
    byte[] text =
        !isStats(request.inode())
            ? new byte[0]
            : unopened == null
                ? snapshots.get(request.handle(), this::snapshot)
                : unopened.read(request.inode());
    ReadIn in = ReadIn.of(request);
    int start = Math.clamp(in.offset(), 0, text.length);
    int count = Math.min(text.length - start, in.lengthBytes());
    try (var arena = Arena.ofConfined()) {
      responder.sendData(
          request,
          arena.allocate(count).copyFrom(MemorySegment.ofArray(text).asSlice(start, count)));
    }
  }

  private byte[] snapshot() {
    return metrics.renderWithoutClaims().getBytes(UTF_8);
  }

  public void ioctl(FuseRequest request, Responder responder) {
    IoctlIn in = IoctlIn.of(request);
    int command = in.command();
    if (!isSpecial(request.inode())
        || isStats(request.inode())
        || (command != ControlClient.WARM && command != ControlClient.ASK)) {
      responder.sendError(request, Errno.ENOTTY);
      return;
    }
    ControlSession session =
        unopened != null
            ? unopened.session(request.inode())
            : sessions.get(
                request.handle(),
                () -> {
                  throw new LarderException(
                      Reason.NO_SUCH_ENTRY, "a control call ended with the server that ran it");
                });
    String json = new String(in.text().bytes(), UTF_8);
    Object answer =
        command == ControlClient.WARM
            ? session.call(Json.read(json, ControlClient.WarmupPart.class, "a control call"))
            : session.answer(Json.read(json, ControlClient.Query.class, "a control call"));
    Replies.putIoctl(responder.body(), Json.write(answer));
    responder.send(request);
  }

  public void release(FuseRequest request, Responder responder) {
    (isStats(request.inode()) ? snapshots : sessions).release(request.handle());
    responder.sendEmpty(request);
  }
}
