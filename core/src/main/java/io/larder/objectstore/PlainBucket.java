package io.larder.objectstore;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import io.larder.objectstore.s3.S3Credentials;
import io.larder.objectstore.s3.S3Location;
import io.larder.objectstore.s3.S3Store;
import io.larder.objectstore.s3.SegmentInputStream;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.time.Duration;
import java.time.Instant;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.core.ResponseInputStream;
import software.amazon.awssdk.core.exception.SdkException;
import software.amazon.awssdk.core.sync.RequestBody;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.CommonPrefix;
import software.amazon.awssdk.services.s3.model.CompletedPart;
import software.amazon.awssdk.services.s3.model.EncodingType;
import software.amazon.awssdk.services.s3.model.GetObjectResponse;
import software.amazon.awssdk.services.s3.model.HeadObjectResponse;
import software.amazon.awssdk.services.s3.model.ListObjectsV2Response;
import software.amazon.awssdk.services.s3.model.NoSuchUploadException;
import software.amazon.awssdk.services.s3.model.Part;
import software.amazon.awssdk.services.s3.model.S3Exception;
import software.amazon.awssdk.services.s3.model.S3Object;

/**
 * A bucket of other people's objects, which may be replaced at any time. Each call is one attempt,
 * as in {@link ObjectStore}. ETags are given and taken without their quotes. An object that no
 * longer has the ETag that a call names is {@link Reason#OBJECT_MISSING}.
 */
public final class PlainBucket implements AutoCloseable {
  /** The most that S3 copies in one request. */
  public static final long MAX_COPY_BYTES = 5 * Units.GIB;

  /**
   * User metadata that tells which upload made an object, for when the answer to its completion is
   * lost.
   */
  private static final String UPLOAD_MARK = "larder-upload";

  /** An object as it is at one time. */
  public record Version(String key, String etag, long lengthBytes, Instant modified) {}

  /** One page of a directory. {@code next} is empty on the last. */
  public record Listing(List<Version> objects, List<String> prefixes, String next) {}

  /** A multipart upload. */
  public record Upload(String key, String id) {}

  private final S3Store store;
  private final S3Client client;
  private final String bucket;
  private final Duration putTimeout;

  /** Each request is signed with the keys that {@code current} has then. */
  public PlainBucket(Supplier<StoreConfig> current, StoreConfig.Limits limits) {
    StoreConfig first = current.get();
    S3Location location = S3Location.parse(first.storage(), first.bucket(), System.getenv());
    this.store = new S3Store(location, new S3Credentials(first, current), limits);
    this.client = store.client();
    this.bucket = location.bucket();
    this.putTimeout = limits.put();
  }

  /**
   * What begins with the prefix, up to the next slash. Keys travel URL-encoded, as XML cannot hold
   * every character; the SDK decodes them if the server says that it has encoded them.
   */
  public Listing list(String prefix, String token, int maxKeys) {
    ListObjectsV2Response page =
        calling(
            prefix,
            () ->
                client.listObjectsV2(
                    list ->
                        list.bucket(bucket)
                            .prefix(prefix)
                            .delimiter("/")
                            .encodingType(EncodingType.URL)
                            .maxKeys(maxKeys)
                            .continuationToken(token.isEmpty() ? null : token)));
    String next =
        Boolean.TRUE.equals(page.isTruncated())
            ? requireNonNullElse(page.nextContinuationToken(), token)
            : "";
    if (Boolean.TRUE.equals(page.isTruncated()) && (next.isEmpty() || next.equals(token))) {
      throw LarderException.unsupported(
          this + " cuts a listing short and does not say how to go on, as ListObjectsV2 must");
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
        bare(key, etag),
        requireNonNullElse(lengthBytes, 0L),
        requireNonNullElse(modified, Instant.EPOCH));
  }

  private String bare(String key, @Nullable String etag) {
    String bare = requireNonNullElse(etag, "").replace("\"", "");
    if (bare.isEmpty()) {
      throw LarderException.unsupported(
          this + " gives no ETag for " + key + ", so its versions cannot be told apart");
    }
    return bare;
  }

  private static String quoted(String etag) {
    return '"' + etag + '"';
  }

  public Optional<Version> head(String key) {
    return headOf(key)
        .map(head -> versionOf(key, head.eTag(), head.contentLength(), head.lastModified()));
  }

  private Optional<HeadObjectResponse> headOf(String key) {
    try {
      return Optional.of(
          calling(key, () -> client.headObject(head -> head.bucket(bucket).key(key))));
    } catch (LarderException e) {
      if (e.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw e;
    }
  }

  /** Fills the buffer from the offset on. */
  public void read(String key, String etag, long offset, MemorySegment into) {
    String range = offset + "-" + (offset + into.byteSize() - 1);
    try (ResponseInputStream<GetObjectResponse> body =
        client.getObject(
            get -> get.bucket(bucket).key(key).ifMatch(quoted(etag)).range("bytes=" + range))) {
      GetObjectResponse head = body.response();
      // A server may ignore the condition, or the range.
      if (head.eTag() != null && !bare(key, head.eTag()).equals(etag)) {
        body.abort();
        throw replaced(key);
      }
      boolean isRange =
          head.contentRange() == null
              ? offset == 0
              : head.contentRange().startsWith("bytes " + range + "/");
      if (!isRange || store.copy(key, body, into) != into.byteSize()) {
        body.abort();
        throw store.wrongLength(key);
      }
    } catch (SdkException | IOException e) {
      throw failure(key, e);
    }
  }

  /** Returns the ETag. The content is borrowed. */
  public String put(String key, MemorySegment content) {
    return bare(
        key,
        calling(
                key,
                () ->
                    client.putObject(
                        put ->
                            put.bucket(bucket)
                                .key(key)
                                .contentMD5(md5(content))
                                .overrideConfiguration(call -> call.apiCallTimeout(putTimeout)),
                        bodyOf(content)))
            .eTag());
  }

  private static RequestBody bodyOf(MemorySegment content) {
    return RequestBody.fromContentProvider(
        () -> new SegmentInputStream(content), content.byteSize(), "application/octet-stream");
  }

  /** The one checksum that every server checks. */
  private static String md5(MemorySegment content) {
    try {
      MessageDigest digest = MessageDigest.getInstance("MD5");
      digest.update(content.asByteBuffer());
      return Base64.getEncoder().encodeToString(digest.digest());
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("every JDK has MD5", e);
    }
  }

  /** Succeeds also if there is no such object. */
  public void delete(String key) {
    store.delete(key);
  }

  /** For up to {@link #MAX_COPY_BYTES}. Returns the copy's ETag. */
  public String copy(String from, String etag, String to) {
    return bare(
        to,
        copying(
                from,
                etag,
                condition ->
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

  /** {@code mark} must be this upload's alone. */
  public Upload begin(String key, String mark) {
    return new Upload(
        key,
        calling(
                key,
                () ->
                    client.createMultipartUpload(
                        create ->
                            create
                                .bucket(bucket)
                                .key(key)
                                .contentType("application/octet-stream")
                                .metadata(Map.of(UPLOAD_MARK, mark))))
            .uploadId());
  }

  /** Parts count from 1. Returns the part's ETag. The content is borrowed. */
  public String putPart(Upload upload, int number, MemorySegment content) {
    return bare(
        upload.key(),
        calling(
                upload.key(),
                () ->
                    client.uploadPart(
                        part ->
                            part.bucket(bucket)
                                .key(upload.key())
                                .uploadId(upload.id())
                                .partNumber(number)
                                .contentMD5(md5(content))
                                .overrideConfiguration(call -> call.apiCallTimeout(putTimeout)),
                        bodyOf(content)))
            .eTag());
  }

  /** Makes a part of a range of another object, within the server. Returns the part's ETag. */
  public String copyPart(
      Upload upload, int number, String from, String etag, long offset, long lengthBytes) {
    return bare(
        upload.key(),
        copying(
                from,
                etag,
                condition ->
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
                                    "bytes=" + offset + "-" + (offset + lengthBytes - 1))))
            .copyPartResult()
            .eTag());
  }

  /** The ETags of the parts that the server has, by their numbers. */
  public Map<Integer, String> partsOf(Upload upload) {
    return calling(
        upload.key(),
        () ->
            client
                .listPartsPaginator(
                    list -> list.bucket(bucket).key(upload.key()).uploadId(upload.id()))
                .parts()
                .stream()
                .collect(
                    Collectors.toMap(
                        Part::partNumber,
                        part -> bare(upload.key(), part.eTag()),
                        (_, later) -> later)));
  }

  /** Makes the object of these parts, and returns its ETag. */
  public String complete(Upload upload, SortedMap<Integer, String> parts) {
    List<CompletedPart> listed =
        parts.entrySet().stream()
            .map(
                part ->
                    CompletedPart.builder()
                        .partNumber(part.getKey())
                        .eTag(quoted(part.getValue()))
                        .build())
            .toList();
    return bare(
        upload.key(),
        calling(
                upload.key(),
                () ->
                    client.completeMultipartUpload(
                        complete ->
                            complete
                                .bucket(bucket)
                                .key(upload.key())
                                .uploadId(upload.id())
                                .multipartUpload(all -> all.parts(listed))))
            .eTag());
  }

  /** The object's ETag, if it was made by the upload that began with this mark. */
  public Optional<String> madeBy(String key, String mark) {
    // Servers change the letter case of header names.
    return headOf(key)
        .filter(
            head ->
                head.metadata().entrySet().stream()
                    .anyMatch(
                        field ->
                            field.getKey().equalsIgnoreCase(UPLOAD_MARK)
                                && field.getValue().equals(mark)))
        .map(head -> bare(key, head.eTag()));
  }

  /** Succeeds also if the upload is over. */
  public void abort(Upload upload) {
    try {
      calling(
          upload.key(),
          () ->
              client.abortMultipartUpload(
                  abort -> abort.bucket(bucket).key(upload.key()).uploadId(upload.id())));
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
    }
  }

  /**
   * Makes a copy on the condition that its source is this version. SeaweedFS wrongly denies that of
   * an upload with one part, so a source that has not changed is copied with no condition, and
   * looked at again.
   */
  private <T> T copying(String key, String etag, Function<@Nullable String, T> request) {
    try {
      return calling(key, () -> request.apply(quoted(etag)));
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING || !isAt(key, etag)) {
        throw e;
      }
    }
    T result = calling(key, () -> request.apply(null));
    if (!isAt(key, etag)) {
      throw replaced(key);
    }
    return result;
  }

  private boolean isAt(String key, String etag) {
    return head(key).filter(version -> version.etag().equals(etag)).isPresent();
  }

  private <T> T calling(String key, Supplier<T> request) {
    try {
      return request.get();
    } catch (SdkException e) {
      throw failure(key, e);
    }
  }

  private LarderException failure(String key, Exception cause) {
    if (cause instanceof S3Exception refusal && refusal.statusCode() == 412) {
      return replaced(key);
    } else if (cause instanceof NoSuchUploadException) {
      return new LarderException(
          Reason.OBJECT_MISSING, this + " no longer has the upload of " + key);
    } else if (cause instanceof S3Exception refusal && refusal.statusCode() == 200) {
      // A copy or a completion sends its status before it begins, and a failure only in the body.
      return new LarderException(
          Reason.STORE_UNAVAILABLE, this + " failed while it put " + key + " together");
    }
    return store.failure(key, cause);
  }

  private LarderException replaced(String key) {
    return new LarderException(
        Reason.OBJECT_MISSING, "the object " + key + " in " + this + " was replaced");
  }

  @Override
  public void close() {
    store.close();
  }

  @Override
  public String toString() {
    return store.toString();
  }
}
