package io.larder.objectstore.gcs;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.api.services.storage.model.Objects;
import com.google.api.services.storage.model.StorageObject;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.NavigableMap;
import java.util.SortedMap;
import java.util.TreeMap;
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
 *   <li>{@code ID.FIRST-LAST} holds the parts with those numbers.
 *   <li>{@code ID.parts} lists the ETags of all parts, and is written before the first is deleted.
 * </ul>
 *
 * <p>A part's ETag is its checksum. The checksum of every composed object follows from those, so no
 * object is ever made of other bytes than the caller has named.
 */
final class CompositeUploads {
  static final String PREFIX = ".larder-uploads/";

  private static final Logger LOG = LoggerFactory.getLogger(CompositeUploads.class);
  private static final int MAX_SOURCES = 32;
  private static final int CONCURRENT_REQUESTS = 8;
  private static final String MANIFEST = "parts";
  private static final int MAX_MANIFEST_BYTES = 1 << 20;
  private static final Pattern RANGE = Pattern.compile("(\\d{5})-(\\d{5})");

  /** A temporary object that holds the parts with these numbers. */
  private record Piece(int first, int last, StorageObject object) {}

  private final GcsClient client;

  CompositeUploads(GcsClient client) {
    this.client = client;
  }

  private static String prefixOf(PlainBucket.Upload upload) {
    return PREFIX + upload.id() + ".";
  }

  private static String keyOf(PlainBucket.Upload upload, int first, int last) {
    return prefixOf(upload) + String.format(Locale.ROOT, "%05d-%05d", first, last);
  }

  String putPart(PlainBucket.Upload upload, int number, MemorySegment content) {
    return Checksum.reportedFor(client.upload(keyOf(upload, number, number), content)).toString();
  }

  Map<Integer, String> partsOf(PlainBucket.Upload upload) {
    // The manifest is read last, so that it is found if a part was gone by the time of the listing.
    List<Piece> pieces = piecesOf(upload);
    var parts = new TreeMap<Integer, String>();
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
                    .forEach(fields -> parts.put(Integer.valueOf(fields[0]), fields[1])));
    pieces.stream()
        .filter(piece -> piece.first() == piece.last())
        .forEach(
            piece -> parts.put(piece.first(), Checksum.reportedFor(piece.object()).toString()));
    return parts;
  }

  StorageObject complete(
      PlainBucket.Upload upload,
      SortedMap<Integer, String> etags,
      Map<String, String> metadata,
      boolean isExclusive) {
    var parts = new TreeMap<Integer, Checksum>();
    etags.forEach((number, etag) -> parts.put(number, Checksum.parse(etag)));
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
              .gather(Gatherers.mapConcurrent(CONCURRENT_REQUESTS, group -> join(upload, group)))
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
  private List<Piece> cover(PlainBucket.Upload upload, NavigableMap<Integer, Checksum> parts) {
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
                      sum(parts.subMap(piece.first(), true, piece.last(), true).values())
                          .fits(piece.object()))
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

  private Piece join(PlainBucket.Upload upload, List<Piece> group) {
    int first = group.getFirst().first();
    int last = group.getLast().last();
    return group.size() == 1
        ? group.getFirst()
        : new Piece(
            first,
            last,
            compose(group, keyOf(upload, first, last), Map.of(), /* isExclusive= */ false));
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
      Matcher range = RANGE.matcher(object.getName().substring(prefixOf(upload).length()));
      if (range.matches()) {
        pieces.add(
            new Piece(Integer.parseInt(range.group(1)), Integer.parseInt(range.group(2)), object));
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
