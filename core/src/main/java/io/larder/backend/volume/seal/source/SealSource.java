package io.larder.backend.volume.seal.source;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.format.SliceRange;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.Consumer;

/** A tree to be sealed. Many threads use it at once. */
public interface SealSource {
  /**
   * A node and its place.
   *
   * @param path from the top of the source: empty for that itself, and otherwise with a leading
   *     slash
   */
  @SuppressWarnings("ArrayRecordComponent") // It is never compared.
  record Located(byte[] path, SourceNode node) {
    public byte[] pathOf(Name child) {
      return ByteBuffer.allocate(path.length + 1 + child.bytes().length)
          .put(path)
          .put((byte) '/')
          .put(child.bytes())
          .array();
    }

    public String pathText() {
      return path.length == 0 ? "/" : new String(path, UTF_8);
    }
  }

  /** What a read has found. */
  sealed interface Content {
    /** The range is a hole, and the buffer was not touched. */
    record Hole() implements Content {}

    /** The buffer has the bytes. */
    record Copied() implements Content {}

    /** The buffer has the bytes, and the volume stores them in these ranges of the file. */
    record Stored(List<SliceRange> ranges) implements Content {}
  }

  /** The failure of a seal whose source has changed. */
  static LarderException changed(String path) {
    return new LarderException(
        Reason.BUSY,
        "'"
            + path
            + "' changed in the source during the seal; seal it again when nothing writes there");
  }

  /** Returns the path or the URL, as the manifest records it. */
  String describe();

  SourceNode top();

  /** Visits a directory's entries in any order. One may be visited twice. */
  void list(Located directory, Consumer<SourceNode> visitor);

  /** Is called after the listing, and returns once any further change would alter a stamp. */
  default void awaitNextTimestamp() {}

  /**
   * Reads a range of a regular file into a buffer that is off the heap. It fails with {@link
   * #changed} unless the bytes are those of the state that was listed.
   */
  Content read(Located file, long offset, MemorySegment into);
}
