package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.objectstore.StoreRetries;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Map;
import software.amazon.awssdk.services.s3.model.CompletedPart;

/**
 * Uploads an object that is larger than any block, such as a backup, in parts. A single PUT is
 * limited to 5 GB.
 */
record MultipartUpload(S3Requests requests, String key, Duration partTimeout) {
  static final long LARGEST_SINGLE_BYTES = 24L << 20;
  private static final long MIN_PART_BYTES = 16L << 20;
  private static final int MAX_PARTS = 10_000;

  private String bucket() {
    return requests.location().bucket();
  }

  void send(MemorySegment content, Map<String, String> metadata) {
    String id =
        requests
            .call(
                key,
                s3 ->
                    s3.createMultipartUpload(
                        create -> create.bucket(bucket()).key(key).metadata(metadata)))
            .uploadId();
    try {
      long partBytes = Math.max(MIN_PART_BYTES, Math.ceilDiv(content.byteSize(), MAX_PARTS));
      var parts = new ArrayList<CompletedPart>();
      for (long at = 0; at < content.byteSize(); at += partBytes) {
        MemorySegment part = content.asSlice(at, Math.min(partBytes, content.byteSize() - at));
        // Each part is retried, because one stray error would otherwise waste all the others.
        parts.add(StoreRetries.call(() -> sendPart(id, parts.size() + 1, part)));
      }
      var _ =
          requests.call(
              key,
              s3 ->
                  s3.completeMultipartUpload(
                      complete ->
                          complete
                              .bucket(bucket())
                              .key(key)
                              .uploadId(id)
                              .multipartUpload(all -> all.parts(parts))));
    } catch (LarderException e) {
      abort(requests, key, id);
      throw e;
    }
  }

  private CompletedPart sendPart(String id, int number, MemorySegment part) {
    String etag =
        requests
            .call(
                key,
                s3 ->
                    s3.uploadPart(
                        upload ->
                            upload
                                .bucket(bucket())
                                .key(key)
                                .uploadId(id)
                                .partNumber(number)
                                .contentMD5(requests.options().md5IfNeeded(part))
                                .overrideConfiguration(call -> call.apiCallTimeout(partTimeout)),
                        SegmentInputStream.bodyOf(part)))
            .eTag();
    return CompletedPart.builder().partNumber(number).eTag(etag).build();
  }

  static void abort(S3Requests requests, String key, String id) {
    String bucket = requests.location().bucket();
    try {
      var _ =
          requests.call(
              key,
              s3 -> s3.abortMultipartUpload(abort -> abort.bucket(bucket).key(key).uploadId(id)));
    } catch (LarderException _) {
      // The parts remain until the bucket's lifecycle rule for incomplete uploads removes them.
    }
  }
}
