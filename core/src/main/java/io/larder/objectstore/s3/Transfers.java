package io.larder.objectstore.s3;

import io.larder.objectstore.PlainBucket.Upload;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The requests for single objects, which are nearly all that a mount sends. A failure is an {@link
 * IOException} or one of the SDK's exceptions, and {@link S3Failures} translates both.
 */
interface Transfers {
  /** The header of the user metadata that holds the CRC-32C of the whole object, in decimal. */
  String CHECKSUM_HEADER = "x-amz-meta-crc32c";

  /** A successful response to a GET. Closing it abandons the rest of its body. */
  interface Download extends AutoCloseable {
    /** Returns the value of a header, whose name must be given in lower case. */
    @Nullable String header(String name);

    /** Reads the next bytes into a buffer that is not empty. Returns their number, or -1. */
    int read(MemorySegment into) throws IOException;

    @Override
    void close() throws IOException;
  }

  /**
   * Starts a download.
   *
   * @param headers further headers, with their names in lower case
   * @param timeout how long the request may take in all, or null if only silence is limited
   */
  Download get(String key, Map<String, String> headers, @Nullable Duration timeout)
      throws IOException;

  /** Stores an object in one request, together with its checksum. The content is borrowed. */
  void put(String key, MemorySegment content, Duration timeout) throws IOException;

  /**
   * Stores one part of a multipart upload, with an MD5 that the server verifies. The content is
   * borrowed. Returns the ETag as the server sent it.
   */
  @Nullable String putPart(Upload upload, int number, MemorySegment content, Duration timeout)
      throws IOException;

  void delete(String key) throws IOException;
}
