package io.larder.volume;

import io.larder.base.LarderException;
import io.larder.cache.BlockKey;
import java.util.HexFormat;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * One block of a slice, which is one object.
 *
 * @param generation the life of the volume in which the slice's id was handed out
 */
record SliceBlock(String generation, long sliceId, int index, int lengthBytes) {
  private static final Pattern KEY = Pattern.compile("v1/(\\w+)/(\\d{1,18})_(\\d{1,4})");

  BlockKey key() {
    return BlockKey.of("v1/" + generation + "/" + sliceId + "_" + index, lengthBytes);
  }

  static SliceBlock of(BlockKey key) {
    Matcher parts = KEY.matcher(key.name());
    if (!parts.matches()) {
      throw LarderException.unsupported("a block's key is not of a form that this version knows");
    }
    return new SliceBlock(
        parts.group(1),
        Long.parseLong(parts.group(2)),
        Integer.parseInt(parts.group(3)),
        key.lengthBytes());
  }

  String objectKey(String volumeName, boolean hashPrefix) {
    String directories =
        hashPrefix
            ? HexFormat.of().withUpperCase().toHexDigits((byte) sliceId) + "/" + sliceId / 1_000_000
            : sliceId / 1_000_000 + "/" + sliceId / 1000;
    return volumeName + "/chunks/" + directories + "/" + sliceId + "_" + index + "_" + lengthBytes;
  }
}
