package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.RedisReply;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Encodes and decodes the values whose form is particular to JuiceFS's Redis layout. */
final class RedisValues {
  private static final Pattern SLICE_FIELD = Pattern.compile("k(\\d{1,18})_(\\d{1,9})");
  private static final int DELAYED_SLICE_BYTES = 12;

  private RedisValues() {}

  /** Returns the slice's field in {@link RedisKeys#SLICE_REFERENCES}. */
  static String fieldOf(SliceRef slice) {
    return "k" + slice.id() + "_" + slice.sizeBytes();
  }

  /** Reverses {@link #fieldOf}. Returns empty for a malformed field. */
  static Optional<SliceRef> sliceOfField(String field) {
    return Optional.of(SLICE_FIELD.matcher(field))
        .filter(Matcher::matches)
        .map(
            parts ->
                new SliceRef(Long.parseLong(parts.group(1)), Integer.parseInt(parts.group(2))));
  }

  /** Decodes a value of {@link RedisKeys#DELAYED_SLICES}. */
  static List<SliceRef> delayedSlices(byte[] items) {
    var slices = new ArrayList<SliceRef>();
    for (ByteBuffer in = ByteBuffer.wrap(items); in.remaining() >= DELAYED_SLICE_BYTES; ) {
      slices.add(new SliceRef(in.getLong(), in.getInt()));
    }
    return slices;
  }

  static List<Slice> chunkRecords(long inode, RedisReply list) {
    var records = new ArrayList<Slice>();
    for (RedisReply stored : list.list()) {
      records.add(Slice.decode(inode, stored.bytes()));
    }
    return records;
  }

  static Quota quota(RedisReply limits, RedisReply usedBytes, RedisReply usedInodes) {
    if (limits.bytes().length != 2 * Long.BYTES) {
      throw new LarderException(Reason.CORRUPT, "a quota of the volume is damaged");
    }
    ByteBuffer in = ByteBuffer.wrap(limits.bytes());
    return new Quota(
        Math.max(0, in.getLong()),
        Math.max(0, in.getLong()),
        usedBytes.number(),
        usedInodes.number());
  }

  static byte[] quotaLimits(long maxBytes, long maxInodes) {
    return ByteBuffer.allocate(2 * Long.BYTES).putLong(maxBytes).putLong(maxInodes).array();
  }
}
