package io.larder.cache.disk;

import io.larder.base.LarderException;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.resident.FileLayout;
import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.UTFDataFormatException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;

/**
 * The parts of a resident file, as they are stored beside it. The names of their blocks are
 * included, so that the cache can repair the file without the file system's help.
 */
public record ResidentLayout(FileLayout file, BlockId contentId, List<Part> parts) {
  private static final int VERSION = 1;

  /**
   * One range of the file, and the key under which the cache's index counts it. That is normally
   * the key of its block. A range that is only a piece of its block, or whose block lies in another
   * resident file, is a copy and has a key of its own.
   */
  public record Part(FileLayout.Range range, BlockKey key, long checksumsOffset) {
    public boolean isCopy() {
      return !key.equals(range.block());
    }
  }

  /** Plans a new resident file. {@code isTaken} says whether another one has a block. */
  static ResidentLayout plan(FileLayout file, Predicate<BlockId> isTaken) {
    var own = new HashSet<BlockId>();
    var copies = new BitSet();
    for (int number = 0; number < file.ranges().size(); number++) {
      FileLayout.Range range = file.ranges().get(number);
      BlockId id = range.block().id();
      copies.set(number, !range.isWholeBlock() || isTaken.test(id) || !own.add(id));
    }
    return of(file, copies);
  }

  private static ResidentLayout of(FileLayout file, BitSet copies) {
    BlockId contentId = file.contentId();
    var parts = new ArrayList<Part>();
    long checksumsOffset = 0;
    for (FileLayout.Range range : file.ranges()) {
      BlockKey key =
          copies.get(parts.size())
              ? BlockKey.of(
                  "resident/%x/%s/%x".formatted(file.inode(), contentId.hex(), range.fileOffset()),
                  range.lengthBytes())
              : range.block();
      parts.add(new Part(range, key, checksumsOffset));
      checksumsOffset += Checksums.tableBytes(range.lengthBytes());
    }
    return new ResidentLayout(file, contentId, parts);
  }

  BlockLink linkOf(Part part) {
    return new BlockLink(
        file.inode(), part.range().fileOffset(), part.checksumsOffset(), part.key().lengthBytes());
  }

  void write(Path path) throws IOException {
    try (var out = new DataOutputStream(new BufferedOutputStream(Files.newOutputStream(path)))) {
      out.writeInt(VERSION);
      out.writeLong(contentId.high());
      out.writeLong(contentId.low());
      out.writeLong(file.lengthBytes());
      out.writeLong(file.version());
      out.writeInt(parts.size());
      for (Part part : parts) {
        FileLayout.Range range = part.range();
        out.writeBoolean(part.isCopy());
        out.writeLong(range.fileOffset());
        out.writeInt(range.lengthBytes());
        out.writeUTF(range.block().name());
        out.writeInt(range.block().lengthBytes());
        out.writeInt(range.blockOffset());
      }
    }
  }

  /** Returns empty if the layout is missing or damaged, or is of another version. */
  static Optional<ResidentLayout> read(long inode, Path path) throws IOException {
    try (var in = new DataInputStream(new BufferedInputStream(Files.newInputStream(path)))) {
      if (in.readInt() != VERSION) {
        return Optional.empty();
      }
      var contentId = new BlockId(in.readLong(), in.readLong());
      long lengthBytes = in.readLong();
      long version = in.readLong();
      var ranges = new ArrayList<FileLayout.Range>();
      var copies = new BitSet();
      for (int left = in.readInt(); left > 0; left--) {
        copies.set(ranges.size(), in.readBoolean());
        ranges.add(
            new FileLayout.Range(
                in.readLong(),
                in.readInt(),
                BlockKey.of(in.readUTF(), in.readInt()),
                in.readInt()));
      }
      return Optional.of(of(new FileLayout(inode, lengthBytes, version, ranges), copies))
          .filter(layout -> layout.contentId.equals(contentId));
    } catch (NoSuchFileException | EOFException | UTFDataFormatException | LarderException _) {
      return Optional.empty();
    }
  }
}
