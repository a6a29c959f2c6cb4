package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.base.LarderException;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.io.ByteArrayOutputStream;
import java.time.Instant;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The JSON objects of a dump. The names of the records' components are JuiceFS's field names, and
 * cannot change.
 */
final class DumpFormat {
  private static final Map<FileType, String> TYPES =
      Map.of(
          FileType.FILE,
          "regular",
          FileType.DIRECTORY,
          "directory",
          FileType.SYMLINK,
          "symlink",
          FileType.FIFO,
          "fifo",
          FileType.BLOCK_DEVICE,
          "blockdev",
          FileType.CHARACTER_DEVICE,
          "chardev",
          FileType.SOCKET,
          "socket");

  static final Gson GSON = new GsonBuilder().disableHtmlEscaping().create();

  private DumpFormat() {}

  /**
   * In a dump, {@code nextInodes} and {@code nextChunk} hold the next id, whereas the metadata
   * holds the last one used.
   */
  record Counters(
      long usedSpace,
      long usedInodes,
      long nextInodes,
      long nextChunk,
      long nextSession,
      long nextTrash) {}

  record Limits(long maxSpace, long maxInodes) {}

  record Attr(
      long inode,
      int flags,
      String type,
      int mode,
      long uid,
      long gid,
      long atime,
      long mtime,
      long ctime,
      int atimensec,
      int mtimensec,
      int ctimensec,
      int nlink,
      long length,
      long rdev,
      int tier) {
    static Attr of(InodeRecord node) {
      Attributes stat = node.attributes();
      Instant accessed = stat.accessed();
      Instant modified = stat.modified();
      Instant changed = stat.changed();
      return new Attr(
          stat.inode(),
          node.flags(),
          requireNonNull(TYPES.get(stat.type())),
          stat.mode(),
          Integer.toUnsignedLong(stat.uid()),
          Integer.toUnsignedLong(stat.gid()),
          accessed.getEpochSecond(),
          modified.getEpochSecond(),
          changed.getEpochSecond(),
          accessed.getNano(),
          modified.getNano(),
          changed.getNano(),
          stat.links(),
          stat.type() == FileType.FILE ? stat.lengthBytes() : 0,
          Integer.toUnsignedLong(stat.device()),
          node.tier());
    }

    /** Fails unless a directory can hold this node under the name, which is null for a top. */
    void requireValid(@Nullable Name name) {
      if (inode <= 0 || length < 0 || (name != null && !isValid(name))) {
        throw LarderException.invalid(
            "the dump has an entry '" + name + "' with an invalid name, inode or length");
      }
    }

    private static boolean isValid(Name name) {
      String bytes = new String(name.bytes(), ISO_8859_1);
      return bytes.matches("[^/\\x00]{1,255}") && !bytes.equals(".") && !bytes.equals("..");
    }

    FileType fileType() {
      return TYPES.entrySet().stream()
          .filter(known -> known.getValue().equals(type))
          .map(Map.Entry::getKey)
          .findFirst()
          .orElseThrow(
              () ->
                  LarderException.invalid(
                      "inode " + inode + " of the dump has the unknown type '" + type + "'"));
    }

    Attributes toAttributes(long number, int links, long lengthBytes, long parent) {
      return new Attributes(
          number,
          fileType(),
          mode & 07777,
          (int) uid,
          (int) gid,
          Instant.ofEpochSecond(atime, atimensec),
          Instant.ofEpochSecond(mtime, mtimensec),
          Instant.ofEpochSecond(ctime, ctimensec),
          links,
          lengthBytes,
          (int) rdev,
          parent);
    }
  }

  /**
   * An extended attribute. Larder adds {@code exactName} for a name that is not UTF-8, and JuiceFS
   * ignores it.
   */
  record Xattr(String name, @Nullable String exactName, String value) {
    static Xattr of(byte[] name, byte[] value) {
      String text = new String(name, UTF_8);
      return new Xattr(
          text, Arrays.equals(text.getBytes(UTF_8), name) ? null : escape(name), escape(value));
    }

    byte[] nameBytes() {
      return exactName == null ? name.getBytes(UTF_8) : unescape(exactName);
    }
  }

  record Piece(long id, int pos, int size, int off, int len) {
    static Piece of(Slice slice) {
      return new Piece(slice.id(), slice.position(), slice.size(), slice.offset(), slice.length());
    }

    Slice toSlice() {
      return new Slice(pos, id, size, off, len);
    }
  }

  record Chunk(long index, List<Piece> slices) {
    /**
     * Returns the checked records of a file with this length. If the file grew during the dump, a
     * last record hides the data past that length, which must read as zeros.
     */
    List<Slice> records(long inode, long lengthBytes) {
      return slices == null
          ? List.of()
          : clipped(
              slices.stream().map(piece -> Slice.decode(inode, piece.toSlice().encode())).toList(),
              lengthBytes - index * Slice.CHUNK_BYTES);
    }

    static List<Slice> clipped(List<Slice> records, long bytesToEnd) {
      if (bytesToEnd <= 0) {
        return List.of();
      } else if (Slice.overlay(records).stream().allMatch(piece -> piece.end() <= bytesToEnd)) {
        return records;
      }
      var hole = new Slice((int) bytesToEnd, 0, 0, 0, Slice.CHUNK_BYTES - (int) bytesToEnd);
      return Stream.concat(records.stream(), Stream.of(hole)).toList();
    }
  }

  /** Percent-encodes a name or a value, which may hold any bytes. */
  static String escape(byte[] bytes) {
    var text = new StringBuilder(bytes.length);
    for (byte next : bytes) {
      if (next > ' ' && next < 0x7f && next != '%' && next != '"' && next != '\\') {
        text.append((char) next);
      } else {
        text.append('%').append(HexFormat.of().withUpperCase().toHexDigits(next));
      }
    }
    return text.toString();
  }

  static byte[] unescape(String text) {
    byte[] in = text.getBytes(UTF_8);
    var out = new ByteArrayOutputStream(in.length);
    for (int at = 0; at < in.length; at++) {
      if (in[at] == '%'
          && at + 2 < in.length
          && HexFormat.isHexDigit(in[at + 1])
          && HexFormat.isHexDigit(in[at + 2])) {
        out.write(HexFormat.fromHexDigit(in[at + 1]) << 4 | HexFormat.fromHexDigit(in[at + 2]));
        at += 2;
      } else {
        out.write(in[at]);
      }
    }
    return out.toByteArray();
  }
}
