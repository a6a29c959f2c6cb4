package io.larder.objectstore.s3;

import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Map;
import software.amazon.awssdk.core.exception.SdkException;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.CompletedPart;

/**
 * Uploads an object that is larger than any block, such as a backup, in parts. A single PUT is
 * limited to 5 GB.
 */
record MultipartUpload(S3Client client, String bucket, String key, Duration partTimeout) {
  static final long LARGEST_SINGLE_BYTES = 24L << 20;

  private static final long MIN_PART_BYTES = 16L << 20;
  private static final int MAX_PARTS = 10_000;

  /**
   * Each part is retried, because one transient error would otherwise waste all the other parts.
   */
  private static final int ATTEMPTS = 3;

  void send(MemorySegment content, Map<String, String> metadata) {
    String id =
        client
            .createMultipartUpload(create -> create.bucket(bucket).key(key).metadata(metadata))
            .uploadId();
    try {
      long partBytes = Math.max(MIN_PART_BYTES, Math.ceilDiv(content.byteSize(), MAX_PARTS));
      var parts = new ArrayList<CompletedPart>();
      for (long at = 0; at < content.byteSize(); at += partBytes) {
        parts.add(
            sendPart(
                id,
                parts.size() + 1,
                content.asSlice(at, Math.min(partBytes, content.byteSize() - at))));
      }
      client.completeMultipartUpload(
          complete ->
              complete
                  .bucket(bucket)
                  .key(key)
                  .uploadId(id)
                  .multipartUpload(all -> all.parts(parts)));
    } catch (SdkException e) {
      abort(id);
      throw e;
    }
  }

  private CompletedPart sendPart(String id, int number, MemorySegment part) {
    for (int attempt = 1; ; attempt++) {
      try {
        String tag =
            client
                .uploadPart(
                    upload ->
                        upload
                            .bucket(bucket)
                            .key(key)
                            .uploadId(id)
                            .partNumber(number)
                            .overrideConfiguration(call -> call.apiCallTimeout(partTimeout)),
                    SegmentInputStream.bodyOf(part))
                .eTag();
        return CompletedPart.builder().partNumber(number).eTag(tag).build();
      } catch (SdkException e) {
        if (attempt == ATTEMPTS || Thread.currentThread().isInterrupted()) {
          throw e;
        }
      }
    }
  }

  private void abort(String id) {
    try {
      client.abortMultipartUpload(abort -> abort.bucket(bucket).key(key).uploadId(id));
    } catch (SdkException _) {
      // The parts remain until the bucket's lifecycle rule for incomplete uploads removes them.
    }
  }
}
