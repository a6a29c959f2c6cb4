package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.base.net.HostPort;
import io.larder.config.Units;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.UserMetadata;
import io.larder.objectstore.http.ScaledTimeouts;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.BiFunction;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.CommonPrefix;
import software.amazon.awssdk.services.s3.model.CompletedPart;
import software.amazon.awssdk.services.s3.model.EncodingType;
import software.amazon.awssdk.services.s3.model.HeadObjectResponse;
import software.amazon.awssdk.services.s3.model.ListObjectsV2Response;
import software.amazon.awssdk.services.s3.model.Part;
import software.amazon.awssdk.services.s3.model.S3Object;

/** An existing bucket of S3, or of a server that is compatible with it. */
public final class S3PlainBucket implements PlainBucket {
  /** The most that S3 copies in one request. */
  private static final long MAX_COPY_BYTES = 5 * Units.GIB;

  private static final UserMetadata METADATA = new UserMetadata("larder-upload");

  private final S3Store store;
  private final S3Requests requests;
  private final String bucket;
  private final Duration putTimeout;
  private final ConditionalWrites conditions;

  /** Each request is signed with the keys that {@code current} supplies at that time. */
  public S3PlainBucket(Supplier<StoreConfig> current, StoreConfig.Limits limits) {
    this.requests =
        new S3Requests(
            addresses -> addresses.ofPlainBucket(current.get().bucket()),
            current,
            limits,
            /* mayBeDirect= */ true);
    if (requests.location().isDirectoryBucket()) {
      throw LarderException.unsupported(
          requests.location()
              + " is a directory bucket (S3 Express One Zone), which cannot look up a name by its"
              + " prefix; it can hold a volume, but cannot be mounted as it is");
    }
    this.store = new S3Store(requests, limits);
    this.bucket = requests.location().bucket();
    // Nearly every request needs the SDK's client, which takes long to create.
    var _ = requests.call("", client -> client);
    this.putTimeout = limits.putTimeout();
    this.conditions = new ConditionalWrites(requests, key -> headOf(key).isPresent());
  }

  /**
   * Lists one page of the objects and prefixes directly under the prefix. Keys are requested
   * URL-encoded, because XML cannot represent every character. The SDK decodes them if the server
   * says that it has encoded them.
   */
  @Override
  public Listing list(String prefix, String token, int maxKeys) {
    // SeaweedFS repeats the prefix unencoded, and the SDK would fail to decode one such as "100%/".
    boolean isDecodable = !prefix.matches("(?s).*%(?!\\p{XDigit}{2}).*");
    ListObjectsV2Response page =
        requests.list(
            prefix,
            list ->
                list.delimiter("/")
                    .encodingType(isDecodable ? EncodingType.URL : null)
                    .maxKeys(maxKeys)
                    .continuationToken(token.isEmpty() ? null : token));
    String next = Boolean.TRUE.equals(page.isTruncated()) ? page.nextContinuationToken() : "";
    if (!next.isEmpty() && next.equals(token)) {
      throw LarderException.unsupported(
          this
              + " cuts a listing short and gives no continuation token for the next page, which"
              + " ListObjectsV2 requires");
    }
    return new Listing(
        page.contents().stream()
            .filter(object -> !object.key().endsWith("/"))
            .map(
                object ->
                    versionOf(object.key(), object.eTag(), object.size(), object.lastModified()))
            .toList(),
        Stream.concat(
                page.commonPrefixes().stream().map(CommonPrefix::prefix),
                page.contents().stream().map(S3Object::key).filter(key -> key.endsWith("/")))
            .toList(),
        next);
  }

  private Version versionOf(
      String key, @Nullable String etag, @Nullable Long lengthBytes, @Nullable Instant modified) {
    return new Version(
        key,
        unquoted(key, etag),
        requireNonNullElse(lengthBytes, 0L),
        requireNonNullElse(modified, Instant.EPOCH));
  }

  private String unquoted(String key, @Nullable String etag) {
    String unquoted = requireNonNullElse(etag, "").replace("\"", "");
    if (unquoted.isEmpty()) {
      throw LarderException.unsupported(
          this + " gives no ETag for " + key + ", so its versions cannot be told apart");
    }
    return unquoted;
  }

  private static String quoted(String etag) {
    return '"' + etag + '"';
  }

  @Override
  public Optional<Version> head(String key) {
    return headOf(key)
        .map(head -> versionOf(key, head.eTag(), head.contentLength(), head.lastModified()));
  }

  private Optional<HeadObjectResponse> headOf(String key) {
    try {
      return Optional.of(
          requests.call(key, client -> client.headObject(head -> head.bucket(bucket).key(key))));
    } catch (LarderException e) {
      if (e.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw e;
    }
  }

  @Override
  public void read(String key, String etag, long offset, MemorySegment into) {
    store.getRangeIfMatch(key, etag, offset, into);
  }

  @Override
  public Optional<Head> headWithMetadata(String key) {
    return headOf(key)
        .map(head -> new Head(versionOf(key, head), METADATA.visible(head.metadata())));
  }

  private Version versionOf(String key, HeadObjectResponse head) {
    return versionOf(key, head.eTag(), head.contentLength(), head.lastModified());
  }

  @Override
  public String put(String key, MemorySegment content, WriteOptions options) {
    String md5 = Payload.md5(content);
    return unquoted(
        key,
        ScaledTimeouts.call(
                content.byteSize(),
                () ->
                    conditions.create(
                        key,
                        options.isExclusive(),
                        (client, condition) ->
                            client.putObject(
                                put ->
                                    put.bucket(bucket)
                                        .key(key)
                                        .ifNoneMatch(condition)
                                        .metadata(
                                            METADATA.toStore(options.metadata(), options.token()))
                                        .contentMD5(md5)
                                        .overrideConfiguration(
                                            call ->
                                                call.apiCallTimeout(
                                                    ScaledTimeouts.scale(putTimeout))),
                                SegmentInputStream.bodyOf(content))))
            .eTag());
  }

  @Override
  public String updateMetadata(String key, String etag, Map<String, String> metadata) {
    HeadObjectResponse head = requireVersion(key, etag);
    Map<String, String> merged = UserMetadata.merged(head.metadata(), metadata);
    return merged.equals(head.metadata())
        ? versionOf(key, head).etag()
        : unquoted(
            key,
            new ObjectRewrite(
                    requests,
                    conditions,
                    key,
                    head,
                    merged,
                    () -> requireVersion(key, versionOf(key, head).etag()))
                .send());
  }

  private HeadObjectResponse requireVersion(String key, String etag) {
    return headOf(key)
        .filter(head -> etag.isEmpty() || versionOf(key, head).etag().equals(etag))
        .orElseThrow(() -> requests.failures().replaced(key));
  }

  @Override
  public boolean needsEqualParts() {
    return requests
        .location()
        .endpoint()
        .filter(url -> KnownHosts.needsEqualParts(HostPort.of(url).host()))
        .isPresent();
  }

  @Override
  public void delete(String key) {
    store.delete(key);
  }

  @Override
  public String copy(String from, String etag, String to) {
    if (from.endsWith("/")) {
      // Servers that keep real directories cannot copy one.
      return put(
          to,
          MemorySegment.ofArray(new byte[0]),
          new WriteOptions(METADATA.visible(requireVersion(from, etag).metadata()), false, ""));
    }
    return unquoted(
        to,
        copyIfUnchanged(
                from,
                etag,
                (client, condition) ->
                    client.copyObject(
                        copy ->
                            copy.sourceBucket(bucket)
                                .sourceKey(from)
                                .copySourceIfMatch(condition)
                                .destinationBucket(bucket)
                                .destinationKey(to)))
            .copyObjectResult()
            .eTag());
  }

  @Override
  public Upload begin(String key, WriteOptions options) {
    return new Upload(
        key,
        requests
            .call(
                key,
                client ->
                    client.createMultipartUpload(
                        create ->
                            create
                                .bucket(bucket)
                                .key(key)
                                .contentType("application/octet-stream")
                                .metadata(METADATA.toStore(options.metadata(), options.token()))))
            .uploadId());
  }

  @Override
  public String putPart(Upload upload, int number, MemorySegment content) {
    return unquoted(
        upload.key(),
        ScaledTimeouts.call(
                content.byteSize(),
                () ->
                    requests.send(
                        upload.key(),
                        clients ->
                            Optional.ofNullable(
                                clients.transfers().putPart(upload, number, content, putTimeout))))
            .orElse(null));
  }

  @Override
  public String copyPart(
      Upload upload, int number, String from, String etag, long offset, long lengthBytes) {
    return unquoted(
        upload.key(),
        ScaledTimeouts.call(
                lengthBytes,
                () ->
                    copyIfUnchanged(
                        from,
                        etag,
                        (client, condition) ->
                            client.uploadPartCopy(
                                part ->
                                    part.destinationBucket(bucket)
                                        .destinationKey(upload.key())
                                        .uploadId(upload.id())
                                        .partNumber(number)
                                        .sourceBucket(bucket)
                                        .sourceKey(from)
                                        .copySourceIfMatch(condition)
                                        .copySourceRange(
                                            "bytes=" + offset + "-" + (offset + lengthBytes - 1)))))
            .copyPartResult()
            .eTag());
  }

  @Override
  public Map<Integer, String> partsOf(Upload upload) {
    return requests.call(
        upload.key(),
        client ->
            client
                .listPartsPaginator(
                    list -> list.bucket(bucket).key(upload.key()).uploadId(upload.id()))
                .parts()
                .stream()
                .collect(
                    Collectors.toMap(
                        Part::partNumber,
                        part -> unquoted(upload.key(), part.eTag()),
                        (_, later) -> later)));
  }

  @Override
  public String complete(Upload upload, SortedMap<Integer, String> parts, WriteOptions options) {
    List<CompletedPart> listed =
        parts.entrySet().stream()
            .map(
                part ->
                    CompletedPart.builder()
                        .partNumber(part.getKey())
                        .eTag(quoted(part.getValue()))
                        .build())
            .toList();
    return unquoted(
        upload.key(),
        conditions
            .complete(
                upload.key(),
                options.isExclusive(),
                (client, condition) ->
                    client.completeMultipartUpload(
                        complete ->
                            complete
                                .bucket(bucket)
                                .key(upload.key())
                                .uploadId(upload.id())
                                .ifNoneMatch(condition)
                                .multipartUpload(all -> all.parts(listed))))
            .eTag());
  }

  @Override
  public Optional<String> etagIfUploadedWith(String key, String uploadToken) {
    return headOf(key)
        .filter(head -> METADATA.hasToken(head.metadata(), uploadToken))
        .map(head -> unquoted(key, head.eTag()));
  }

  @Override
  public void abort(Upload upload) {
    try {
      requests.call(
          upload.key(),
          client ->
              client.abortMultipartUpload(
                  abort -> abort.bucket(bucket).key(upload.key()).uploadId(upload.id())));
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
    }
  }

  /**
   * Makes a copy on the condition that the source has this ETag. SeaweedFS wrongly fails that
   * condition for an object that was uploaded in one part. So if the condition fails although the
   * ETag matches, this copies without it and then checks the ETag again.
   */
  private <T> T copyIfUnchanged(
      String key, String etag, BiFunction<S3Client, @Nullable String, T> request) {
    try {
      return requests.call(key, client -> request.apply(client, quoted(etag)));
    } catch (LarderException e) {
      if (e.reason() == Reason.STORE_REFUSED && head(key).isEmpty()) {
        // SeaweedFS answers InvalidArgument for a source that does not exist.
        throw requests.failures().replaced(key);
      } else if (e.reason() != Reason.OBJECT_MISSING || !hasEtag(key, etag)) {
        throw e;
      }
    }
    T result = requests.call(key, client -> request.apply(client, null));
    if (!hasEtag(key, etag)) {
      throw requests.failures().replaced(key);
    }
    return result;
  }

  private boolean hasEtag(String key, String etag) {
    return head(key).filter(version -> version.etag().equals(etag)).isPresent();
  }

  @Override
  public void close() {
    store.close();
  }

  @Override
  public String toString() {
    return store.toString();
  }

  @Override
  public long maxCopyBytes() {
    return MAX_COPY_BYTES;
  }
}
