package io.larder.backend.bucket.listing;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Hashing;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.SortedMap;
import java.util.stream.IntStream;

/**
 * One page of a listing, sorted by name and packed into one array, which is also its form on disk:
 * the count, the offset of each item, and the items.
 */
final class ListingPage {
  private final byte[] bytes;

  /** Takes what {@link #bytes} gave. */
  ListingPage(byte[] bytes) {
    this.bytes = bytes;
  }

  static ListingPage of(SortedMap<String, ListingEntry> items) {
    var offsets = ByteBuffer.allocate((1 + items.size()) * Integer.BYTES).putInt(items.size());
    var body = new ByteArrayOutputStream();
    for (ListingEntry item : items.values()) {
      byte[] name = item.name().getBytes(UTF_8);
      byte[] etag = item.etag().getBytes(UTF_8);
      offsets.putInt(offsets.capacity() + body.size());
      body.writeBytes(
          ByteBuffer.allocate(name.length + etag.length + 2 * Short.BYTES + 2 * Long.BYTES)
              .putShort((short) name.length)
              .put(name)
              .putShort((short) etag.length)
              .put(etag)
              .putLong(item.lengthBytes())
              .putLong(item.modifiedMillis())
              .array());
    }
    return new ListingPage(
        ByteBuffer.allocate(offsets.capacity() + body.size())
            .put(offsets.array())
            .put(body.toByteArray())
            .array());
  }

  /** Lends the array. */
  byte[] bytes() {
    return bytes;
  }

  /** A name that only this page of this directory has. */
  String idIn(String directory) {
    return Hashing.shortName(directory + HexFormat.of().formatHex(Hashing.sha256(bytes)), 16);
  }

  List<ListingEntry> items() {
    return IntStream.range(0, count()).mapToObj(this::itemAt).toList();
  }

  Optional<ListingEntry> find(String name) {
    int low = 0;
    int high = count() - 1;
    while (low <= high) {
      int middle = (low + high) >>> 1;
      int order = text(at(middle)).compareTo(name);
      if (order == 0) {
        return Optional.of(itemAt(middle));
      } else if (order < 0) {
        low = middle + 1;
      } else {
        high = middle - 1;
      }
    }
    return Optional.empty();
  }

  private int count() {
    return ByteBuffer.wrap(bytes).getInt();
  }

  private ByteBuffer at(int index) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    return in.position(in.getInt((1 + index) * Integer.BYTES));
  }

  private ListingEntry itemAt(int index) {
    ByteBuffer in = at(index);
    return new ListingEntry(text(in), text(in), in.getLong(), in.getLong());
  }

  private String text(ByteBuffer in) {
    int length = in.getShort();
    var text = new String(bytes, in.position(), length, UTF_8);
    in.position(in.position() + length);
    return text;
  }
}
