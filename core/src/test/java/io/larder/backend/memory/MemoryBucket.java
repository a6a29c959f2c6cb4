package io.larder.backend.memory;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.objectstore.PlainBucket;
import java.io.ByteArrayOutputStream;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.random.RandomGenerator;

/**
 * A bucket in memory. It refuses whatever the strictest of the real stores refuses, and passes
 * {@link PlainBucketContract}.
 */
public final class MemoryBucket implements PlainBucket {
  /**
   * The ways in which stores differ.
   *
   * @param hashesContent whether an ETag is a hash of the content, or else a generation
   * @param minPartBytes the least size of each part but the last
   * @param pageKeys the most keys in one page of a listing
   */
  public record Traits(
      boolean hashesContent,
      boolean copiesParts,
      boolean needsEqualParts,
      int minPartBytes,
      long maxCopyBytes,
      int pageKeys) {
    public static Traits random(RandomGenerator random, int minPartBytes) {
      return new Traits(
          random.nextBoolean(),
          random.nextInt(4) != 0,
          random.nextInt(4) == 0,
          minPartBytes,
          random.nextBoolean() ? 4L * minPartBytes : Long.MAX_VALUE,
          random.nextBoolean() ? 2 : 1000);
    }
  }

  @SuppressWarnings("ArrayRecordComponent") // Objects are never compared.
  private record Stored(
      Version version, byte[] bytes, Map<String, String> metadata, String token) {}

  private record Unfinished(WriteOptions options, Map<Integer, byte[]> parts) {}

  private final Traits traits;
  private final Supplier<Instant> clock;
  private final NavigableMap<String, Stored> objects = new TreeMap<>();
  private final Map<Upload, Unfinished> uploads = new LinkedHashMap<>();
  private Consumer<String> listener = _ -> {};
  private long generation;

  public MemoryBucket(Traits traits, Supplier<Instant> clock) {
    this.traits = traits;
    this.clock = clock;
  }

  /** The listener gets the key of each object that has just been stored or deleted. */
  public void onChange(Consumer<String> next) {
    listener = next;
  }

  public List<String> keys() {
    return List.copyOf(objects.keySet());
  }

  /** Returns null if there is no such object. */
  public byte[] bytesOf(String key) {
    return objects.containsKey(key) ? objects.get(key).bytes() : null;
  }

  /** Returns the uploads that were neither completed nor aborted. */
  public List<Upload> uploads() {
    return List.copyOf(uploads.keySet());
  }

  @Override
  public Listing list(String prefix, String token, int maxKeys) {
    List<String> rest =
        objects.keySet().stream()
            .filter(key -> key.startsWith(prefix))
            .map(key -> upToSlash(key, prefix.length()))
            .distinct()
            .filter(key -> key.compareTo(token) > 0)
            .toList();
    List<String> page = rest.stream().limit(Math.min(maxKeys, traits.pageKeys())).toList();
    return new Listing(
        page.stream()
            .filter(key -> !key.endsWith("/"))
            .map(key -> objects.get(key).version())
            .toList(),
        page.stream().filter(key -> key.endsWith("/")).toList(),
        page.size() < rest.size() ? page.getLast() : "");
  }

  private static String upToSlash(String key, int from) {
    int slash = key.indexOf('/', from);
    return slash < 0 ? key : key.substring(0, slash + 1);
  }

  @Override
  public Optional<Version> head(String key) {
    return headWithMetadata(key).map(Head::version);
  }

  @Override
  public Optional<Head> headWithMetadata(String key) {
    return Optional.ofNullable(objects.get(key))
        .map(found -> new Head(found.version(), found.metadata()));
  }

  private Stored get(String key, String etag) {
    Stored found = objects.get(key);
    if (found == null
        || !(found.version().etag().equals(etag) || (etag.isEmpty() && key.endsWith("/")))) {
      throw new LarderException(Reason.OBJECT_MISSING, key + " does not have the ETag " + etag);
    }
    return found;
  }

  private byte[] range(String key, String etag, long offset, long lengthBytes) {
    byte[] bytes = get(key, etag).bytes();
    if (lengthBytes <= 0 || offset + lengthBytes > bytes.length) {
      throw new LarderException(Reason.CORRUPT, key + " does not have that range");
    }
    return Arrays.copyOfRange(bytes, (int) offset, (int) (offset + lengthBytes));
  }

  @Override
  public void read(String key, String etag, long offset, MemorySegment into) {
    into.copyFrom(MemorySegment.ofArray(range(key, etag, offset, into.byteSize())));
  }

  @Override
  public String put(String key, MemorySegment content, WriteOptions options) {
    return store(key, content.toArray(JAVA_BYTE), "", options);
  }

  private static String hashOf(byte[] bytes) {
    return HexFormat.of().formatHex(Hashing.sha256(bytes), 0, 8);
  }

  private String store(String key, byte[] bytes, String etagSuffix, WriteOptions options) {
    if (options.isExclusive() && objects.containsKey(key)) {
      throw new LarderException(Reason.EXISTS, key + " exists");
    }
    String etag = traits.hashesContent() ? hashOf(bytes) + etagSuffix : Long.toString(++generation);
    var version = new Version(key, etag, bytes.length, clock.get().truncatedTo(ChronoUnit.SECONDS));
    objects.put(key, new Stored(version, bytes, options.metadata(), options.token()));
    listener.accept(key);
    return etag;
  }

  @Override
  public String updateMetadata(String key, String etag, Map<String, String> metadata) {
    Stored old = get(key, etag);
    var merged = new HashMap<>(old.metadata());
    merged.putAll(metadata);
    return merged.equals(old.metadata())
        ? old.version().etag()
        : store(key, old.bytes(), "", new WriteOptions(merged, false, old.token()));
  }

  @Override
  public void delete(String key) {
    if (objects.remove(key) != null) {
      listener.accept(key);
    }
  }

  @Override
  public long maxCopyBytes() {
    return traits.maxCopyBytes();
  }

  @Override
  public String copy(String from, String etag, String to) {
    Stored source = get(from, etag);
    if (traits.copiesParts() && source.bytes().length > traits.maxCopyBytes()) {
      throw new LarderException(Reason.STORE_REFUSED, from + " is too large for one copy");
    }
    return store(
        to, source.bytes(), "", new WriteOptions(source.metadata(), false, source.token()));
  }

  @Override
  public boolean needsEqualParts() {
    return traits.needsEqualParts();
  }

  @Override
  public Upload begin(String key, WriteOptions options) {
    var upload = new Upload(key, "upload-" + ++generation);
    uploads.put(upload, new Unfinished(options, new TreeMap<>()));
    return upload;
  }

  private Unfinished get(Upload upload) {
    if (!uploads.containsKey(upload)) {
      throw new LarderException(Reason.OBJECT_MISSING, upload + " is gone");
    }
    return uploads.get(upload);
  }

  @Override
  public String putPart(Upload upload, int number, MemorySegment content) {
    byte[] bytes = content.toArray(JAVA_BYTE);
    get(upload).parts().put(number, bytes);
    return hashOf(bytes);
  }

  @Override
  public String copyPart(
      Upload upload, int number, String from, String etag, long offset, long lengthBytes) {
    if (!traits.copiesParts()) {
      throw new LarderException(Reason.UNSUPPORTED, "this bucket cannot copy parts");
    }
    return putPart(upload, number, MemorySegment.ofArray(range(from, etag, offset, lengthBytes)));
  }

  @Override
  public Map<Integer, String> partsOf(Upload upload) {
    var etags = new TreeMap<Integer, String>();
    get(upload).parts().forEach((number, bytes) -> etags.put(number, hashOf(bytes)));
    return etags;
  }

  @Override
  public String complete(Upload upload, SortedMap<Integer, String> parts, WriteOptions options) {
    Unfinished begun = get(upload);
    if (!partsOf(upload).entrySet().containsAll(parts.entrySet())) {
      throw new LarderException(Reason.OBJECT_MISSING, upload + " lacks one of these parts");
    } else if (!options.metadata().equals(begun.options().metadata())) {
      throw new LarderException(Reason.STORE_REFUSED, upload + " began with other metadata");
    }
    List<byte[]> chosen = parts.keySet().stream().map(begun.parts()::get).toList();
    checkSizes(chosen.stream().map(part -> part.length).toList());
    var whole = new ByteArrayOutputStream();
    chosen.forEach(whole::writeBytes);
    String etag =
        store(
            upload.key(),
            whole.toByteArray(),
            "-" + parts.size(),
            new WriteOptions(options.metadata(), options.isExclusive(), begun.options().token()));
    uploads.remove(upload);
    return etag;
  }

  private void checkSizes(List<Integer> sizes) {
    int first = sizes.getFirst();
    List<Integer> inner = sizes.subList(0, sizes.size() - 1);
    boolean areEqual = inner.stream().allMatch(size -> size == first) && sizes.getLast() <= first;
    if (inner.stream().anyMatch(size -> size < traits.minPartBytes())
        || (traits.needsEqualParts() && !areEqual)) {
      throw new LarderException(Reason.STORE_REFUSED, "parts cannot have the sizes " + sizes);
    }
  }

  @Override
  public Optional<String> etagIfUploadedWith(String key, String uploadToken) {
    return Optional.ofNullable(objects.get(key))
        .filter(found -> !uploadToken.isEmpty() && found.token().equals(uploadToken))
        .map(found -> found.version().etag());
  }

  @Override
  public void abort(Upload upload) {
    uploads.remove(upload);
  }

  @Override
  public void close() {}
}
