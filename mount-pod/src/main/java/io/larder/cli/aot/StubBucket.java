package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.larder.backend.volume.format.VolumeSettings;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;

/** The S3 server of the {@link AotTrainingRun}. It keeps objects in memory, and deletes none. */
final class StubBucket implements LoopbackServer.Handler {
  /** The access key and the secret key. They are not checked. */
  static final String KEY = "none";

  private static final String CHECKSUM = "x-amz-meta-crc32c";

  /** The reply to every request for a listing. */
  private static final byte[] LISTING =
      ("<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>file</Key><Size>1</Size>"
           + "<LastModified>2026-01-01T00:00:00.000Z</LastModified><ETag>1</ETag></Contents></ListBucketResult>")
          .getBytes(ISO_8859_1);

  /** The reply to the requests that begin and complete a multipart upload. */
  private static final byte[] UPLOAD =
      "<Result><UploadId>1</UploadId><ETag>1</ETag></Result>".getBytes(ISO_8859_1);

  /** An object, and the header lines that are sent with it. */
  @SuppressWarnings("ArrayRecordComponent") // It is never compared.
  private record Stored(byte[] content, String headers) {}

  private final Map<String, Stored> objects = new ConcurrentHashMap<>();

  /** Makes the bucket hold this volume. */
  void format(VolumeSettings settings) {
    objects.put(
        "/bucket/" + settings.name() + "/juicefs_uuid",
        new Stored(settings.uuid().getBytes(ISO_8859_1), ""));
  }

  @Override
  public void answer(InputStream in, OutputStream out) throws IOException {
    String[] request = LoopbackServer.readLine(in).split(" ", -1);
    var headers = new TreeMap<String, String>(String.CASE_INSENSITIVE_ORDER);
    for (String line = LoopbackServer.readLine(in);
        !line.isEmpty();
        line = LoopbackServer.readLine(in)) {
      String[] field = line.split(":", 2);
      headers.put(field[0], field[1].strip());
    }
    byte[] body = in.readNBytes(Integer.parseInt(headers.getOrDefault("Content-Length", "0")));
    Stored stored = objects.get(request[1]);
    String range = headers.get("Range");
    if (request[0].equals("PUT")) {
      String checksum = headers.get(CHECKSUM);
      objects.put(
          request[1],
          new Stored(body, checksum == null ? "" : CHECKSUM + ": " + checksum + "\r\n"));
      sendHead(out, "200 OK", "ETag: 1\r\n", 0);
    } else if (request[0].equals("POST")) {
      sendHead(out, "200 OK", "", UPLOAD.length);
      out.write(UPLOAD);
    } else if (request[1].contains("list-type=")) {
      sendHead(out, "200 OK", "", LISTING.length);
      out.write(LISTING);
    } else if (!request[0].equals("GET") || stored == null) {
      sendHead(out, "404 Not Found", "", 0);
    } else if (range != null) {
      String[] ends = range.substring("bytes=".length()).split("-", -1);
      int first = Integer.parseInt(ends[0]);
      int length = Integer.parseInt(ends[1]) - first + 1;
      String sent = "Content-Range: " + range.replace('=', ' ') + "/" + stored.content().length;
      sendHead(out, "206 Partial Content", stored.headers() + sent + "\r\n", length);
      out.write(stored.content(), first, length);
    } else {
      sendHead(out, "200 OK", stored.headers(), stored.content().length);
      out.write(stored.content());
    }
  }

  private static void sendHead(OutputStream out, String status, String headers, int lengthBytes)
      throws IOException {
    // A server's start should parse what real responses have, such as a date.
    out.write(
        ("HTTP/1.1 "
                + status
                + "\r\nLast-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nAccept-Ranges: bytes\r\n"
                + headers
                + "Content-Length: "
                + lengthBytes
                + "\r\n\r\n")
            .getBytes(ISO_8859_1));
  }
}
