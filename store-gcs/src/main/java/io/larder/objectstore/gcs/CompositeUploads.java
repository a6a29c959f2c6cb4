package io.larder.objectstore.gcs;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.api.services.storage.model.Objects;
import com.google.api.services.storage.model.StorageObject;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import java.lang.foreign.MemorySegment;
import java.security.MessageDigest;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.BiConsumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Gatherers;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Uploads in parts, which the JSON API lacks. Its resumable uploads take bytes only in order, so
 * each part is a temporary object instead, and the server composes the result from them.
 *
 * <p>One request composes at most 32 objects, so larger uploads are joined in rounds. Each request
 * also deletes its sources, because only that spares them the charges for soft deletion and early
 * deletion. A completion can be interrupted between rounds, so all its state is in the bucket:
 *
 * <ul>
 *   <li>{@code ID.FIRST-LAST.HASH} holds the parts with those numbers. The hash follows from their
 *       content, so a late request for a part never replaces another content.
 *   <li>{@code ID.parts} lists the ETags of all parts, and is written before the first is deleted.
 * </ul>
 *
 * <p>A part's ETag is a hash of its content. Its CRC32C would not do, because all data of one
 * length that ends in its own CRC32C has the same one.
 */
final class CompositeUploads {
  static final String PREFIX = ".larder-uploads/";

  private static final Logger LOG = LoggerFactory.getLogger(CompositeUploads.class);
  private static final int MAX_SOURCES = 32;
  private static final int CONCURRENT_REQUESTS = 8;
  private static final String MANIFEST = "parts";
  private static final int MAX_MANIFEST_BYTES = 1 << 20;
  private static final Pattern PIECE = Pattern.compile("(\\d{5})-(\\d{5})\\.(\\p{XDigit}+)");
  private static final int HASH_BYTES = 16;

  /** A temporary object that holds the parts with these numbers. */
  private record Piece(int first, int last, String hash, StorageObject object) {}

  private final GcsClient client;

  CompositeUploads(GcsClient client) {
    this.client = client;
  }

  private static String prefixOf(PlainBucket.Upload upload) {
    return PREFIX + upload.id() + ".";
  }

  private static String keyOf(PlainBucket.Upload upload, int first, int last, String hash) {
    return prefixOf(upload) + String.format(Locale.ROOT, "%05d-%05d.%s", first, last, hash);
  }

  /** Returns the hash of the piece that holds this range of the parts. That of one is its ETag. */
  private static String hashOf(NavigableMap<Integer, String> parts, int first, int last) {
    String etags = String.join(" ", parts.subMap(first, true, last, true).values());
    return first == last ? etags : Hashing.shortName(etags, HASH_BYTES);
  }

  String putPart(PlainBucket.Upload upload, int number, MemorySegment content) {
    MessageDigest digest = Hashing.newSha256();
    digest.update(content.asByteBuffer());
    String hash = HexFormat.of().formatHex(digest.digest(), 0, HASH_BYTES);
    var _ = client.upload(keyOf(upload, number, number, hash), content);
    return hash;
  }

  Map<Integer, String> partsOf(PlainBucket.Upload upload) {
    // The manifest is read last, so that it is found if a part was gone by the time of the listing.
    List<Piece> pieces = piecesOf(upload);
    var contents = new HashMap<Integer, Set<String>>();
    BiConsumer<Integer, String> add =
        (number, etag) -> contents.computeIfAbsent(number, _ -> new HashSet<>()).add(etag);
    GcsClient.unlessMissing(
            () ->
                client.download(
                    prefixOf(upload) + MANIFEST,
                    null,
                    _ -> {},
                    download -> download.readStart(MAX_MANIFEST_BYTES)))
        .ifPresent(
            manifest ->
                new String(manifest, UTF_8)
                    .lines()
                    .map(line -> line.split(" ", 2))
                    .forEach(fields -> add.accept(Integer.valueOf(fields[0]), fields[1])));
    pieces.stream()
        .filter(piece -> piece.first() == piece.last())
        .forEach(piece -> add.accept(piece.first(), piece.hash()));
    return contents.entrySet().stream()
        .filter(part -> part.getValue().size() == 1)
        .collect(Collectors.toMap(Map.Entry::getKey, part -> part.getValue().iterator().next()));
  }

  StorageObject complete(
      PlainBucket.Upload upload,
      SortedMap<Integer, String> etags,
      Map<String, String> metadata,
      boolean isExclusive) {
    var parts = new TreeMap<>(etags);
    List<Piece> pieces = cover(upload, parts);
    if (pieces.size() > MAX_SOURCES) {
      String manifest =
          etags.entrySet().stream()
              .map(part -> part.getKey() + " " + part.getValue() + "\n")
              .collect(Collectors.joining());
      var _ =
          client.upload(
              prefixOf(upload) + MANIFEST, MemorySegment.ofArray(manifest.getBytes(UTF_8)));
    }
    while (pieces.size() > MAX_SOURCES) {
      pieces =
          pieces.stream()
              .gather(Gatherers.windowFixed(MAX_SOURCES))
              .gather(
                  Gatherers.mapConcurrent(CONCURRENT_REQUESTS, group -> join(upload, parts, group)))
              .toList();
    }
    StorageObject result = compose(pieces, upload.key(), metadata, isExclusive);
    try {
      deleteParts(upload);
    } catch (LarderException e) {
      LOG.warn(
          "temporary objects of {} are left under {}: {}",
          upload.key(),
          prefixOf(upload),
          e.getMessage());
    }
    return result;
  }

  /** Returns the fewest pieces that hold exactly these parts, in order. */
  private List<Piece> cover(PlainBucket.Upload upload, NavigableMap<Integer, String> parts) {
    Map<Integer, List<Piece>> byFirst =
        piecesOf(upload).stream().collect(Collectors.groupingBy(Piece::first));
    var chosen = new ArrayList<Piece>();
    for (Integer number = parts.firstKey();
        number != null;
        number = parts.higherKey(chosen.getLast().last())) {
      chosen.add(
          byFirst.getOrDefault(number, List.of()).stream()
              .filter(
                  piece ->
                      parts.containsKey(piece.last())
                          && piece.hash().equals(hashOf(parts, piece.first(), piece.last())))
              .max(Comparator.comparingInt(Piece::last))
              .orElseThrow(
                  () ->
                      client
                          .failures()
                          .failure(
                              Reason.OBJECT_MISSING,
                              "no longer has the upload of " + upload.key())));
    }
    return chosen;
  }

  private static Checksum sum(Collection<Checksum> inOrder) {
    return inOrder.stream().reduce(Checksum.EMPTY, Checksum::followedBy);
  }

  private Piece join(
      PlainBucket.Upload upload, NavigableMap<Integer, String> parts, List<Piece> group) {
    int first = group.getFirst().first();
    int last = group.getLast().last();
    String hash = hashOf(parts, first, last);
    return group.size() == 1
        ? group.getFirst()
        : new Piece(
            first,
            last,
            hash,
            compose(group, keyOf(upload, first, last, hash), Map.of(), /* isExclusive= */ false));
  }

  private StorageObject compose(
      List<Piece> pieces, String key, Map<String, String> metadata, boolean isExclusive) {
    List<StorageObject> sources = pieces.stream().map(Piece::object).toList();
    // An attempt that timed out may have used up the sources meanwhile. The next one sees its
    // result.
    return GcsClient.unlessMissing(
            () ->
                client.compose(
                    sources,
                    key,
                    sum(sources.stream().map(Checksum::reportedFor).toList()),
                    metadata,
                    isExclusive))
        .orElseThrow(
            () ->
                client
                    .failures()
                    .failure(
                        Reason.STORE_UNAVAILABLE, "lost a part while it put " + key + " together"));
  }

  /** Deletes whatever temporary objects the upload still has. */
  void deleteParts(PlainBucket.Upload upload) {
    objectsOf(upload).forEach(object -> client.delete(object.getName()));
  }

  private List<Piece> piecesOf(PlainBucket.Upload upload) {
    var pieces = new ArrayList<Piece>();
    for (StorageObject object : objectsOf(upload)) {
      Matcher range = PIECE.matcher(object.getName().substring(prefixOf(upload).length()));
      if (range.matches()) {
        pieces.add(
            new Piece(
                Integer.parseInt(range.group(1)),
                Integer.parseInt(range.group(2)),
                range.group(3),
                object));
      }
    }
    return pieces;
  }

  private List<StorageObject> objectsOf(PlainBucket.Upload upload) {
    var found = new ArrayList<StorageObject>();
    String token = "";
    do {
      Objects page = client.listFlat(prefixOf(upload), token);
      found.addAll(page.getItems());
      token = page.getNextPageToken();
    } while (!token.isEmpty());
    return found;
  }
}
