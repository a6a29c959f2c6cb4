package io.larder.backend.volume.seal.source;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.os.Descriptor;
import io.larder.os.RawFiles;
import io.larder.sealed.Piece;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BinaryOperator;
import java.util.function.Consumer;

/** A directory of this host. Symbolic links in it are sealed as links. */
public final class LocalSource implements SealSource {
  /** How often the timestamps of most file systems advance, and of those with whole seconds. */
  private static final Duration TICK = Duration.ofMillis(20);

  private static final Duration COARSE_TICK = Duration.ofSeconds(2);

  private final Environment env;
  private final byte[] top;
  private final AtomicReference<Instant> settledAt = new AtomicReference<>(Instant.MIN);

  public LocalSource(Environment env, Path directory) {
    this.env = env;
    try {
      this.top = directory.toRealPath().toString().getBytes(UTF_8);
    } catch (IOException e) {
      throw LarderException.system("find " + directory, e);
    }
    if (!Files.isDirectory(directory)) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, directory + " is not a directory");
    }
  }

  @Override
  public String describe() {
    return "file://" + new String(top, UTF_8);
  }

  private byte[] onHost(byte[] path) {
    return ByteBuffer.allocate(top.length + path.length).put(top).put(path).array();
  }

  @Override
  public SourceNode top() {
    return nodeAt(Name.of(""), top);
  }

  @Override
  public void list(Located directory, Consumer<SourceNode> visitor) {
    try {
      RawFiles.list(
          onHost(directory.path()),
          bytes -> {
            var name = new Name(bytes).checked();
            visitor.accept(nodeAt(name, onHost(directory.pathOf(name))));
          });
    } catch (LarderException e) {
      throw e.reason() == Reason.NO_SUCH_NAME ? SealSource.changed(directory.pathText()) : e;
    }
  }

  private SourceNode nodeAt(Name name, byte[] path) {
    RawFiles.Status status = RawFiles.status(path);
    FileType type = FileType.ofMode(status.mode());
    // Archives and images that are mounted have whole seconds, or none, and reuse inode numbers.
    boolean isPrecise = !status.changed().equals(status.changed().truncatedTo(ChronoUnit.SECONDS));
    Instant settled = status.changed().plus(isPrecise ? TICK : COARSE_TICK);
    settledAt.accumulateAndGet(settled, BinaryOperator.maxBy(Comparator.<Instant>naturalOrder()));
    return new SourceNode(
        name,
        type,
        status.mode() & 07777,
        status.uid(),
        status.gid(),
        status.modified(),
        status.lengthBytes(),
        status.specialDevice(),
        status.links() > 1,
        0,
        type == FileType.SYMLINK ? RawFiles.linkTarget(path) : SourceNode.NO_DETAIL,
        stampOf(status),
        isPrecise);
  }

  private static Piece.Stamp stampOf(RawFiles.Status file) {
    return Piece.Stamp.of(
        "file " + file.device() + " " + file.inode(),
        file.lengthBytes(),
        file.modified(),
        file.changed());
  }

  /** A file server's clock may be far ahead of this host's, so the wait is bounded. */
  @Override
  public void awaitNextTimestamp() {
    Instant settled = requireNonNull(settledAt.get());
    if (settled.isAfter(env.now())) {
      env.sleep(Collections.min(List.of(Duration.between(env.now(), settled), COARSE_TICK)));
    }
  }

  @Override
  public Content read(Located file, long offset, MemorySegment into) {
    byte[] path = onHost(file.path());
    try (Descriptor opened = RawFiles.open(path)) {
      boolean isHole = RawFiles.isHole(opened, offset, into.byteSize());
      if (!(isHole || RawFiles.readFully(opened, path, offset, into))
          || !stampOf(RawFiles.status(opened)).equals(file.node().stamp())) {
        throw SealSource.changed(file.pathText());
      }
      return isHole ? new Content.Hole() : new Content.Copied();
    } catch (LarderException e) {
      throw e.reason() == Reason.NO_SUCH_NAME ? SealSource.changed(file.pathText()) : e;
    }
  }
}
