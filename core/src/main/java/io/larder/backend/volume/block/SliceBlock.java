package io.larder.backend.volume.block;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.base.LarderException;
import io.larder.cache.BlockKey;
import io.larder.vfs.spi.Extent;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/** One block of a slice. Each block is stored as one object. */
public record SliceBlock(long sliceId, int index, int lengthBytes) {
  private static final Pattern KEY = Pattern.compile("v1/\\w+/(\\d{1,18})_(\\d{1,4})");
  private static final Pattern OBJECT = Pattern.compile(".*/(\\d{1,18})_(\\d{1,4})_(\\d{1,8})");

  /** Returns the block with this index of a slice that is {@code sliceBytes} long. */
  public static SliceBlock at(long sliceId, int sliceBytes, int index, int blockBytes) {
    return new SliceBlock(sliceId, index, Math.min(blockBytes, sliceBytes - index * blockBytes));
  }

  public static List<SliceBlock> allOf(long sliceId, int sliceBytes, int blockBytes) {
    return IntStream.range(0, Math.ceilDiv(sliceBytes, blockBytes))
        .mapToObj(index -> at(sliceId, sliceBytes, index, blockBytes))
        .toList();
  }

  /**
   * Maps the first {@code lengthBytes} of a record to one extent for each block. The first extent
   * begins at the file offset {@code start}.
   */
  public static List<Extent> extentsOf(
      Slice record, long start, int lengthBytes, int blockBytes, Incarnations.SliceNames names) {
    var extents = new ArrayList<Extent>();
    for (int done = 0; done < lengthBytes; ) {
      int offset = (record.offset() + done) % blockBytes;
      SliceBlock block =
          at(record.id(), record.size(), (record.offset() + done) / blockBytes, blockBytes);
      int count = Math.min(lengthBytes - done, block.lengthBytes() - offset);
      extents.add(new Extent(start + done, count, block.key(names.of(record.id())), offset));
      done += count;
    }
    return extents;
  }

  /**
   * Returns the block's cache key. {@code incarnation} is the name that {@link Incarnations} gives
   * to the slice's id.
   */
  public BlockKey key(String incarnation) {
    return BlockKey.of("v1/" + incarnation + "/" + sliceId + "_" + index, lengthBytes);
  }

  public static SliceBlock of(BlockKey key) {
    Matcher parts = KEY.matcher(key.name());
    if (!parts.matches()) {
      throw LarderException.unsupported("a block's key is not of a form that this version knows");
    }
    return new SliceBlock(
        Long.parseLong(parts.group(1)), Integer.parseInt(parts.group(2)), key.lengthBytes());
  }

  /** Parses an object's key. Returns empty if the object is not a block. */
  public static Optional<SliceBlock> ofObject(String objectKey) {
    return Optional.of(OBJECT.matcher(objectKey))
        .filter(Matcher::matches)
        .map(
            parts ->
                new SliceBlock(
                    Long.parseLong(parts.group(1)),
                    Integer.parseInt(parts.group(2)),
                    Integer.parseInt(parts.group(3))));
  }

  public String objectKey(String volumeName, boolean hashPrefix) {
    String directories =
        hashPrefix
            ? HexFormat.of().withUpperCase().toHexDigits((byte) sliceId) + "/" + sliceId / 1_000_000
            : sliceId / 1_000_000 + "/" + sliceId / 1000;
    return volumeName + "/chunks/" + directories + "/" + sliceId + "_" + index + "_" + lengthBytes;
  }
}
