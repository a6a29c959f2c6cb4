package io.larder.objectstore.gcs;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.api.services.storage.model.Objects;
import com.google.api.services.storage.model.StorageObject;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.UserMetadata;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * An existing bucket. The ETag of a version is its generation, which changes only with the content.
 */
final class GcsPlainBucket implements PlainBucket {
  /** The most that an object can hold. */
  private static final long MAX_COPY_BYTES = 5L << 40;

  /**
   * A listing continues from the server's own token, or after a key. The first letter says which.
   */
  private static final String AT_TOKEN = "t";

  private static final String AFTER_KEY = "k";

  private static final Comparator<String> SERVER_ORDER =
      Comparator.comparing(key -> key.getBytes(UTF_8), Arrays::compareUnsigned);

  private static final UserMetadata METADATA = new UserMetadata("larder-upload");

  private final GcsClient client;
  private final CompositeUploads uploads;

  GcsPlainBucket(GcsClient client) {
    this.client = client;
    this.uploads = new CompositeUploads(client);
  }

  /**
   * {@inheritDoc}
   *
   * <p>fake-gcs-server does not count prefixes, and repeats them on each page. So a page that is
   * too long is cut short, and the listing continues after its last key.
   */
  @Override
  public Listing list(String prefix, String token, int maxKeys) {
    String after = token.startsWith(AFTER_KEY) ? token.substring(1) : null;
    Objects page =
        client.list(
            prefix,
            after == null ? maxKeys : maxKeys + 1,
            request ->
                request
                    .setDelimiter("/")
                    .setStartOffset(after)
                    .setPageToken(token.startsWith(AT_TOKEN) ? token.substring(1) : null));
    List<String> keys =
        Stream.concat(
                page.getItems().stream().map(StorageObject::getName), page.getPrefixes().stream())
            .filter(key -> key != null && !key.equals(after))
            .sorted(SERVER_ORDER)
            .toList();
    String next = "";
    if (keys.size() > maxKeys
        || (after != null && !keys.isEmpty() && !page.getNextPageToken().isEmpty())) {
      keys = keys.subList(0, Math.min(maxKeys, keys.size()));
      next = AFTER_KEY + keys.getLast();
    } else if (!page.getNextPageToken().isEmpty()) {
      next = AT_TOKEN + page.getNextPageToken();
    }
    if (!next.isEmpty() && next.equals(token)) {
      throw client.failures().failure(Reason.UNSUPPORTED, "repeats a page of a listing for ever");
    }
    Set<String> shown =
        keys.stream()
            .filter(key -> key.startsWith(prefix) && !key.startsWith(CompositeUploads.PREFIX))
            .collect(Collectors.toSet());
    return new Listing(
        page.getItems().stream()
            .filter(object -> shown.contains(object.getName()) && !object.getName().endsWith("/"))
            .filter(object -> object.getGeneration() != null && object.getSize() != null)
            .map(GcsPlainBucket::versionOf)
            .toList(),
        keys.stream().filter(key -> shown.contains(key) && key.endsWith("/")).toList(),
        next);
  }

  private static Version versionOf(StorageObject object) {
    return new Version(
        object.getName(),
        etagOf(object),
        object.getSize().longValue(),
        object.getUpdated() == null
            ? Instant.EPOCH
            : Instant.ofEpochMilli(object.getUpdated().getValue()));
  }

  private static String etagOf(StorageObject object) {
    return object.getGeneration().toString();
  }

  @Override
  public Optional<Version> head(String key) {
    return client.find(key).map(GcsPlainBucket::versionOf);
  }

  @Override
  public Optional<Head> headWithMetadata(String key) {
    return client
        .find(key)
        .map(object -> new Head(versionOf(object), METADATA.visible(object.getMetadata())));
  }

  /** In a bucket that keeps old versions, this goes on reading a version that was replaced. */
  @Override
  public void read(String key, String etag, long offset, MemorySegment into) {
    if (!etag.matches("[1-9]\\d{0,17}")) {
      throw client.failures().replaced(key);
    }
    client.downloadRange(key, Long.valueOf(etag), offset, into);
  }

  @Override
  public String put(String key, MemorySegment content, WriteOptions options) {
    return etagOf(
        client.upload(
            writable(key),
            content,
            METADATA.toStore(options.metadata(), options.token()),
            options.isExclusive()));
  }

  @Override
  public String updateMetadata(String key, String etag, Map<String, String> metadata) {
    return etagOf(client.patch(requireLive(key, etag), metadata));
  }

  private StorageObject requireLive(String key, String etag) {
    return client
        .find(key)
        .filter(live -> etag.isEmpty() || etagOf(live).equals(etag))
        .orElseThrow(() -> client.failures().replaced(key));
  }

  /** A file under the prefix of uploads would be hidden, and a lifecycle rule would delete it. */
  private static String writable(String key) {
    if (key.startsWith(CompositeUploads.PREFIX)) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "the prefix " + CompositeUploads.PREFIX + " is reserved for the parts of uploads");
    }
    return key;
  }

  @Override
  public void delete(String key) {
    client.delete(key);
  }

  @Override
  public long maxCopyBytes() {
    return MAX_COPY_BYTES;
  }

  /** The source is looked up first, because a copy by generation would also take an old version. */
  @Override
  public String copy(String from, String etag, String to) {
    return etagOf(client.copy(requireLive(from, etag), writable(to)));
  }

  @Override
  public boolean needsEqualParts() {
    return false;
  }

  /** Makes no request, as an upload consists only of its parts. */
  @Override
  public Upload begin(String key, WriteOptions options) {
    return new Upload(
        writable(key), options.token().isEmpty() ? Hashing.randomHex(16) : options.token());
  }

  @Override
  public String putPart(Upload upload, int number, MemorySegment content) {
    return uploads.putPart(upload, number, content);
  }

  @Override
  public String copyPart(
      Upload upload, int number, String from, String etag, long offset, long lengthBytes) {
    throw client.failures().failure(Reason.UNSUPPORTED, "cannot copy a range of an object");
  }

  @Override
  public Map<Integer, String> partsOf(Upload upload) {
    return uploads.partsOf(upload);
  }

  @Override
  public String complete(Upload upload, SortedMap<Integer, String> parts, WriteOptions options) {
    // This saves joining the parts in vain, and fake-gcs-server ignores the completion's condition.
    if (options.isExclusive() && client.find(upload.key()).isPresent()) {
      throw client.failures().exists(upload.key());
    }
    return etagOf(
        uploads.complete(
            upload,
            parts,
            METADATA.toStore(options.metadata(), upload.id()),
            options.isExclusive()));
  }

  @Override
  public Optional<String> etagIfUploadedWith(String key, String uploadToken) {
    return client
        .find(key)
        .filter(object -> METADATA.hasToken(object.getMetadata(), uploadToken))
        .map(GcsPlainBucket::etagOf);
  }

  @Override
  public void abort(Upload upload) {
    uploads.deleteParts(upload);
  }

  @Override
  public void close() {
    client.close();
  }

  @Override
  public String toString() {
    return client.toString();
  }
}
