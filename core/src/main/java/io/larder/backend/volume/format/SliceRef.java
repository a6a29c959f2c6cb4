package io.larder.backend.volume.format;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A whole slice, as the counts of references name it. */
public record SliceRef(long id, int sizeBytes) {
  public static final String COUNTS_KEY = "sliceRef";

  /** Slices that left their files, and are kept as long as the trash. */
  public static final String RETIRED_KEY = "delSlices";

  private static final Pattern FIELD = Pattern.compile("k(\\d{1,18})_(\\d{1,9})");
  private static final int ITEM_BYTES = 12;

  public String field() {
    return "k" + id + "_" + sizeBytes;
  }

  public static Optional<SliceRef> ofField(String field) {
    return Optional.of(FIELD.matcher(field))
        .filter(Matcher::matches)
        .map(
            parts ->
                new SliceRef(Long.parseLong(parts.group(1)), Integer.parseInt(parts.group(2))));
  }

  /** The items of a value of {@link #RETIRED_KEY}. */
  public static List<SliceRef> ofRetired(byte[] items) {
    var slices = new ArrayList<SliceRef>();
    for (ByteBuffer in = ByteBuffer.wrap(items); in.remaining() >= ITEM_BYTES; ) {
      slices.add(new SliceRef(in.getLong(), in.getInt()));
    }
    return slices;
  }
}
