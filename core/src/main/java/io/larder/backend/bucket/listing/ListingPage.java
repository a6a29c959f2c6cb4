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
 * One page of a listing, sorted by name and packed into one array. The array holds the count, the
 * offset of each entry, and the entries. It is also the page's format on disk.
 */
final class ListingPage {
  private final byte[] bytes;

  /** Wraps an array that {@link #bytes} returned. */
  ListingPage(byte[] bytes) {
    this.bytes = bytes;
  }

  static ListingPage of(SortedMap<String, ListingEntry> entries) {
    var offsets = ByteBuffer.allocate((1 + entries.size()) * Integer.BYTES).putInt(entries.size());
    var body = new ByteArrayOutputStream();
    for (ListingEntry entry : entries.values()) {
      byte[] name = entry.name().getBytes(UTF_8);
      byte[] etag = entry.etag().getBytes(UTF_8);
      offsets.putInt(offsets.capacity() + body.size());
      body.writeBytes(
          ByteBuffer.allocate(name.length + etag.length + 2 * Short.BYTES + 2 * Long.BYTES)
              .putShort((short) name.length)
              .put(name)
              .putShort((short) etag.length)
              .put(etag)
              .putLong(entry.lengthBytes())
              .putLong(entry.modifiedMillis())
              .array());
    }
    return new ListingPage(
        ByteBuffer.allocate(offsets.capacity() + body.size())
            .put(offsets.array())
            .put(body.toByteArray())
            .array());
  }

  /** Returns the array itself, which the caller must not change. */
  byte[] bytes() {
    return bytes;
  }

  /** Returns an id that is a hash of the directory and of this page's contents. */
  String idIn(String directory) {
    return Hashing.shortName(directory + HexFormat.of().formatHex(Hashing.sha256(bytes)), 16);
  }

  List<ListingEntry> entries() {
    return IntStream.range(0, count()).mapToObj(this::entryAt).toList();
  }

  Optional<ListingEntry> find(String name) {
    int low = 0;
    int high = count() - 1;
    while (low <= high) {
      int middle = (low + high) >>> 1;
      int order = text(bufferAt(middle)).compareTo(name);
      if (order == 0) {
        return Optional.of(entryAt(middle));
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

  private ByteBuffer bufferAt(int index) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    return in.position(in.getInt((1 + index) * Integer.BYTES));
  }

  private ListingEntry entryAt(int index) {
    ByteBuffer in = bufferAt(index);
    return new ListingEntry(text(in), text(in), in.getLong(), in.getLong());
  }

  private String text(ByteBuffer in) {
    int length = in.getShort();
    var text = new String(bytes, in.position(), length, UTF_8);
    in.position(in.position() + length);
    return text;
  }
}
