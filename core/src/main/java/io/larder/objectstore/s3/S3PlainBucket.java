package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.HostPort;
import io.larder.config.Units;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.UserMetadata;
import io.larder.objectstore.http.ScaledTimeouts;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.BiFunction;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.CompletedPart;
import software.amazon.awssdk.services.s3.model.HeadObjectResponse;
import software.amazon.awssdk.services.s3.model.Part;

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
  private final FolderCleanups cleanups = new FolderCleanups(Environment.SYSTEM);
  private final S3Listings listings;
  private final S3Versions versions;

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
    this.listings = new S3Listings(Environment.SYSTEM, requests, cleanups::recordServer);
    this.versions = new S3Versions(Environment.SYSTEM, requests, listings);
    this.conditions = new ConditionalWrites(requests, key -> headOf(key).isPresent());
  }

  @Override
  public void keep(BareEtags older) {
    versions.keep(older);
  }

  @Override
  public Listing list(String prefix, String token, int maxKeys) {
    Listing page = listings.list(prefix, token, maxKeys);
    return new Listing(
        page.objects().stream().map(versions::named).toList(), page.prefixes(), page.next());
  }

  private String unquoted(String key, @Nullable String etag) {
    String unquoted = requireNonNullElse(etag, "").replace("\"", "");
    if (unquoted.isEmpty()) {
      throw LarderException.unsupported(
          this + " gives no ETag for a part of " + key + ", so the upload cannot be completed");
    }
    return unquoted;
  }

  private static String quoted(String etag) {
    return '"' + etag + '"';
  }

  @Override
  public Optional<Version> head(String key) {
    return headOf(key).map(head -> versions.named(key, head));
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
    new S3Reads(requests, versions).read(key, VersionName.parse(etag), offset, into);
  }

  @Override
  public Optional<Head> headWithMetadata(String key) {
    return headOf(key)
        .map(head -> new Head(versions.named(key, head), METADATA.visible(head.metadata())));
  }

  @Override
  public String put(String key, MemorySegment content, WriteOptions options) {
    cleanups.await(key);
    String md5 = Payload.md5(content);
    return versions.written(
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
    String found = etag.isEmpty() ? versions.named(key, head).etag() : etag;
    Map<String, String> merged = UserMetadata.merged(head.metadata(), metadata);
    return merged.equals(head.metadata())
        ? found
        : versions.rewritten(
            key,
            new ObjectRewrite(
                    requests, conditions, key, head, merged, () -> requireVersion(key, found))
                .send());
  }

  private HeadObjectResponse requireVersion(String key, String etag) {
    HeadObjectResponse head = headOf(key).orElseThrow(() -> requests.failures().replaced(key));
    if (!etag.isEmpty()) {
      versions.require(
          key,
          VersionName.parse(etag),
          name -> head.sdkHttpResponse().firstMatchingHeader(name).orElse(null),
          requireNonNullElse(head.contentLength(), -1L));
    }
    return head;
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
    try {
      store.delete(key);
    } finally {
      cleanups.recordDeletion(key);
    }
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
    cleanups.await(to);
    checkWhatServerCannot(from, etag);
    return versions.written(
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
    String partEtag =
        unquoted(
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
                                                "bytes="
                                                    + offset
                                                    + "-"
                                                    + (offset + lengthBytes - 1)))))
                .copyPartResult()
                .eTag());
    checkWhatServerCannot(from, etag);
    return partEtag;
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
    cleanups.await(upload.key());
    List<CompletedPart> listed =
        parts.entrySet().stream()
            .map(
                part ->
                    CompletedPart.builder()
                        .partNumber(part.getKey())
                        .eTag(quoted(part.getValue()))
                        .build())
            .toList();
    return versions.written(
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
        .map(head -> versions.named(key, head).etag());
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
      return requests.call(
          key, client -> request.apply(client, VersionName.parse(etag).condition()));
    } catch (LarderException e) {
      if (e.reason() == Reason.STORE_REFUSED && headOf(key).isEmpty()) {
        // SeaweedFS answers InvalidArgument for a source that does not exist.
        throw requests.failures().replaced(key);
      } else if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
    }
    var _ = requireVersion(key, etag);
    T result = requests.call(key, client -> request.apply(client, null));
    var _ = requireVersion(key, etag);
    return result;
  }

  /** A copy's condition covers only the ETag of its source, and not the rest of its version. */
  private void checkWhatServerCannot(String source, String etag) {
    if (!versions.isCheckedByServer(VersionName.parse(etag))) {
      var _ = requireVersion(source, etag);
    }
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
