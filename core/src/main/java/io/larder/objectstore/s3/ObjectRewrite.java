package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.objectstore.StoreRetries;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Map;
import java.util.stream.Gatherers;
import java.util.stream.IntStream;
import software.amazon.awssdk.awscore.AwsRequestOverrideConfiguration;
import software.amazon.awssdk.services.s3.model.CompletedPart;
import software.amazon.awssdk.services.s3.model.HeadObjectResponse;
import software.amazon.awssdk.services.s3.model.MetadataDirective;

/**
 * Gives an object other user metadata, which S3 can do only by copying the object onto itself. Such
 * a copy has only the attributes that its request names, so the request repeats them.
 */
record ObjectRewrite(
    S3Requests requests,
    ConditionalWrites conditions,
    String key,
    HeadObjectResponse head,
    Map<String, String> metadata) {
  private static final long MAX_COPY_BYTES = 5 * Units.GIB;

  /** The largest object, of 5 TiB, has 5,120 such parts. */
  private static final long PART_BYTES = Units.GIB;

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
    return lengthBytes <= MAX_COPY_BYTES ? copy() : copyInParts(lengthBytes);
  }

  private String bucket() {
    return requests.location().bucket();
  }

  private void repeatAttributes(AwsRequestOverrideConfiguration.Builder call) {
    call.putExecutionAttribute(SdkTransfers.HAS_OWN_ATTRIBUTES, true);
    for (String name : ATTRIBUTES) {
      head.sdkHttpResponse()
          .firstMatchingHeader(name)
          .ifPresent(value -> call.putHeader(name, value));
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
                            .metadata(metadata)
                            .contentMD5(Payload.md5(empty))
                            .overrideConfiguration(this::repeatAttributes),
                    SegmentInputStream.bodyOf(empty)))
        .eTag();
  }

  /** The condition on the target keeps a copy from undoing a write that lands while it runs. */
  private String copy() {
    return conditions
        .replace(
            key,
            head.eTag(),
            (client, condition) ->
                client.copyObject(
                    copy ->
                        copy.sourceBucket(bucket())
                            .sourceKey(key)
                            .copySourceIfMatch(head.eTag())
                            .destinationBucket(bucket())
                            .destinationKey(key)
                            .ifMatch(condition)
                            .metadataDirective(MetadataDirective.REPLACE)
                            .metadata(metadata)
                            .overrideConfiguration(this::repeatAttributes)))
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
                                .metadata(metadata)
                                .overrideConfiguration(this::repeatAttributes)))
            .uploadId();
    try {
      List<CompletedPart> parts =
          IntStream.rangeClosed(1, (int) Math.ceilDiv(lengthBytes, PART_BYTES))
              .boxed()
              .gather(
                  Gatherers.mapConcurrent(
                      PARALLEL_COPIES,
                      number -> StoreRetries.call(() -> copyPart(id, number, lengthBytes))))
              .toList();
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

  private CompletedPart copyPart(String id, int number, long lengthBytes) {
    long offset = (number - 1) * PART_BYTES;
    long end = Math.min(offset + PART_BYTES, lengthBytes);
    String etag =
        requests
            .call(
                key,
                client ->
                    client.uploadPartCopy(
                        part ->
                            part.sourceBucket(bucket())
                                .sourceKey(key)
                                .copySourceIfMatch(head.eTag())
                                .copySourceRange("bytes=" + offset + "-" + (end - 1))
                                .destinationBucket(bucket())
                                .destinationKey(key)
                                .uploadId(id)
                                .partNumber(number)))
            .copyPartResult()
            .eTag();
    return CompletedPart.builder().partNumber(number).eTag(etag).build();
  }
}
