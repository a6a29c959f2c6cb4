package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Parallel;
import io.larder.config.Units;
import io.larder.objectstore.StoreRetries;
import io.larder.objectstore.http.ScaledTimeouts;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.awscore.AwsRequestOverrideConfiguration;
import software.amazon.awssdk.services.s3.model.CompletedPart;
import software.amazon.awssdk.services.s3.model.HeadObjectResponse;
import software.amazon.awssdk.services.s3.model.MetadataDirective;

/**
 * Gives an object other user metadata, which S3 can do only by copying the object onto itself. Such
 * a copy has only the attributes that its request names, so the request repeats them.
 *
 * @param requireUnchanged throws unless the key still holds the version that {@code head} describes
 */
record ObjectRewrite(
    S3Requests requests,
    ConditionalWrites conditions,
    String key,
    HeadObjectResponse head,
    Map<String, String> metadata,
    Runnable requireUnchanged) {
  private static final long MAX_COPY_BYTES = 5 * Units.GIB;

  private static final long MIN_PART_BYTES = Units.GIB;
  private static final int MAX_PARTS = 10_000;
  private static final int PARALLEL_COPIES = 8;

  private static final List<String> ATTRIBUTES =
      List.of(
          "cache-control",
          "content-disposition",
          "content-encoding",
          "content-language",
          "content-type",
          "expires",
          "x-amz-server-side-encryption",
          "x-amz-server-side-encryption-aws-kms-key-id",
          "x-amz-server-side-encryption-bucket-key-enabled",
          "x-amz-storage-class",
          "x-amz-website-redirect-location");

  /** Returns the new ETag as the server gave it. */
  String send() {
    long lengthBytes = requireNonNullElse(head.contentLength(), 0L);
    if (key.endsWith("/") && lengthBytes == 0) {
      return putMarker();
    }
    return lengthBytes <= MAX_COPY_BYTES
        ? ScaledTimeouts.call(lengthBytes, this::copy)
        : copyInParts(lengthBytes);
  }

  private String bucket() {
    return requests.location().bucket();
  }

  private void repeatAttributes(AwsRequestOverrideConfiguration.Builder call) {
    call.putExecutionAttribute(SdkTransfers.HAS_OWN_ATTRIBUTES, true);
    for (String name : ATTRIBUTES) {
      head.sdkHttpResponse()
          .firstMatchingHeader(name)
          .ifPresent(value -> call.putHeader(name, asText(value)));
    }
  }

  /** Servers that keep real directories cannot copy one. */
  private String putMarker() {
    MemorySegment empty = MemorySegment.ofArray(new byte[0]);
    return requests
        .call(
            key,
            client ->
                client.putObject(
                    put ->
                        put.bucket(bucket())
                            .key(key)
                            .metadata(fields())
                            .contentMD5(Payload.md5(empty))
                            .overrideConfiguration(this::repeatAttributes),
                    SegmentInputStream.bodyOf(empty)))
        .eTag();
  }

  private Map<String, String> fields() {
    return metadata.entrySet().stream()
        .collect(Collectors.toMap(Map.Entry::getKey, field -> asText(field.getValue())));
  }

  /** A response's header has one character for each byte, and a request's is sent as UTF-8. */
  private static String asText(String header) {
    return new String(header.getBytes(ISO_8859_1), UTF_8);
  }

  /** SeaweedFS wrongly fails the condition on the source for many objects. */
  private <T> T fromSource(Function<@Nullable String, T> copy) {
    try {
      return copy.apply(head.eTag());
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
      requireUnchanged.run();
      return copy.apply(null);
    }
  }

  /** The condition on the target keeps a copy from undoing a write that lands while it runs. */
  private String copy() {
    return fromSource(
            ofSource ->
                conditions.replace(
                    key,
                    head.eTag(),
                    (client, ofTarget) ->
                        client.copyObject(
                            copy ->
                                copy.sourceBucket(bucket())
                                    .sourceKey(key)
                                    .copySourceIfMatch(ofSource)
                                    .destinationBucket(bucket())
                                    .destinationKey(key)
                                    .ifMatch(ofTarget)
                                    .metadataDirective(MetadataDirective.REPLACE)
                                    .metadata(fields())
                                    .overrideConfiguration(this::repeatAttributes))))
        .copyObjectResult()
        .eTag();
  }

  private String copyInParts(long lengthBytes) {
    String id =
        requests
            .call(
                key,
                client ->
                    client.createMultipartUpload(
                        create ->
                            create
                                .bucket(bucket())
                                .key(key)
                                .metadata(fields())
                                .overrideConfiguration(this::repeatAttributes)))
            .uploadId();
    try {
      List<CompletedPart> parts = copyParts(id, lengthBytes);
      // On a server that checks no condition, the parts could be of two versions.
      requireUnchanged.run();
      return conditions
          .replace(
              key,
              head.eTag(),
              (client, condition) ->
                  client.completeMultipartUpload(
                      complete ->
                          complete
                              .bucket(bucket())
                              .key(key)
                              .uploadId(id)
                              .ifMatch(condition)
                              .multipartUpload(all -> all.parts(parts))))
          .eTag();
    } catch (LarderException e) {
      MultipartUpload.abort(requests, key, id);
      throw e;
    }
  }

  private List<CompletedPart> copyParts(String id, long lengthBytes) {
    long partBytes = Math.max(MIN_PART_BYTES, Math.ceilDiv(lengthBytes, MAX_PARTS));
    var parts = new ConcurrentSkipListMap<Integer, CompletedPart>();
    Parallel.forEach(
        Environment.SYSTEM,
        "copy-part",
        PARALLEL_COPIES,
        IntStream.rangeClosed(1, (int) Math.ceilDiv(lengthBytes, partBytes)).boxed().toList(),
        number -> {
          long offset = (number - 1) * partBytes;
          long count = Math.min(partBytes, lengthBytes - offset);
          parts.put(
              number,
              ScaledTimeouts.call(
                  count, () -> StoreRetries.call(() -> copyPart(id, number, offset, count))));
        });
    return List.copyOf(parts.values());
  }

  private CompletedPart copyPart(String id, int number, long offset, long lengthBytes) {
    String etag =
        fromSource(
                condition ->
                    requests.call(
                        key,
                        client ->
                            client.uploadPartCopy(
                                part ->
                                    part.sourceBucket(bucket())
                                        .sourceKey(key)
                                        .copySourceIfMatch(condition)
                                        .copySourceRange(
                                            "bytes=" + offset + "-" + (offset + lengthBytes - 1))
                                        .destinationBucket(bucket())
                                        .destinationKey(key)
                                        .uploadId(id)
                                        .partNumber(number))))
            .copyPartResult()
            .eTag();
    return CompletedPart.builder().partNumber(number).eTag(etag).build();
  }
}
