package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.objectstore.PlainBucket.Upload;
import io.larder.objectstore.http.HttpBody;
import io.larder.objectstore.http.HttpClient;
import io.larder.objectstore.http.HttpRequest;
import io.larder.objectstore.http.HttpResponse;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.URI;
import java.time.Duration;
import java.time.ZonedDateTime;
import java.time.format.DateTimeFormatter;
import java.time.format.DateTimeParseException;
import java.util.HashMap;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;

/**
 * Transfers through Larder's own {@link HttpClient}, which cost a fraction of the SDK's processor
 * time. They need a bucket that is signed in the usual way.
 */
final class DirectTransfers implements Transfers {

  private final Environment env;
  private final HttpClient http;
  private final String pathPrefix;
  private final RequestSigner signer;
  private final AwsCredentialsProvider keys;
  private final RequestOptions options;

  /** How far the server's clock is ahead of this host's, once it has refused a request for that. */
  private volatile Duration clockSkew = Duration.ZERO;

  /**
   * Opens no connection yet.
   *
   * @param bucketUrl the URL that precedes every key, including its last slash
   */
  DirectTransfers(
      Environment env,
      URI bucketUrl,
      String region,
      AwsCredentialsProvider keys,
      RequestOptions options,
      HttpClient http) {
    this.env = env;
    this.http = http;
    this.options = options;
    this.pathPrefix = bucketUrl.getRawPath();
    this.signer = new RequestSigner(region);
    this.keys = keys;
  }

  @Override
  public Download get(String key, Map<String, String> headers, @Nullable Duration timeout)
      throws IOException {
    return new Body(send("GET", pathOf(key), headers, null, RequestSigner.EMPTY_PAYLOAD, timeout));
  }

  private record Body(HttpResponse response) implements Download {
    @Override
    public @Nullable String header(String name) {
      return response.header(name);
    }

    @Override
    public int read(MemorySegment into) throws IOException {
      return response.read(into);
    }

    @Override
    public void close() {
      response.close();
    }
  }

  @Override
  public void put(String key, MemorySegment content, Duration timeout) throws IOException {
    Payload payload = http.isSecure() ? Payload.unsigned(content) : Payload.signed(content);
    var headers =
        new HashMap<>(
            Map.of(
                "content-type", "application/octet-stream", CHECKSUM_HEADER, payload.checksum()));
    String md5 = options.md5IfNeeded(content);
    if (md5 != null) {
      headers.put("content-md5", md5);
    }
    headers.putAll(options.headers(/* createsObject= */ true));
    finish(send("PUT", pathOf(key), headers, HttpBody.of(content), payload.hash(), timeout));
  }

  /** The signature covers the MD5, so the content needs no SHA-256, even without TLS. */
  @Override
  public @Nullable String putPart(
      Upload upload, int number, MemorySegment content, Duration timeout) throws IOException {
    String query = "?partNumber=" + number + "&uploadId=" + RequestSigner.encodeValue(upload.id());
    HttpResponse response =
        send(
            "PUT",
            pathOf(upload.key()) + query,
            Map.of("content-type", "application/octet-stream", "content-md5", Payload.md5(content)),
            HttpBody.of(content),
            RequestSigner.UNSIGNED_PAYLOAD,
            timeout);
    finish(response);
    return response.header("etag");
  }

  private String pathOf(String key) {
    return pathPrefix + RequestSigner.encodeKey(key);
  }

  @Override
  public void delete(String key) throws IOException {
    finish(send("DELETE", pathOf(key), Map.of(), null, RequestSigner.EMPTY_PAYLOAD, null));
  }

  /** Ends a request that should have no body in its response. */
  private static void finish(HttpResponse response) throws IOException {
    try (response) {
      RefusedException refusal = refusalIn(response);
      if (!refusal.code.isEmpty()) {
        throw refusal;
      }
    }
  }

  /** Returns the response if it is a success, and throws otherwise. */
  private HttpResponse send(
      String method,
      String target,
      Map<String, String> ownHeaders,
      @Nullable HttpBody body,
      String payloadHash,
      @Nullable Duration timeout)
      throws IOException {
    var headers = new TreeMap<>(ownHeaders);
    headers.putAll(options.headers(/* createsObject= */ false));
    headers.put("host", http.authority());
    AwsCredentials current = keys.resolveCredentials();
    boolean isAnonymous = current.secretAccessKey() == null;
    if (!isAnonymous) {
      signer.sign(method, target, headers, payloadHash, current, env.now().plus(clockSkew));
    }
    headers.put("user-agent", "larder/" + Version.CURRENT);
    HttpResponse response = http.send(new HttpRequest(method, target, headers, body, timeout));
    if (response.status() < 300) {
      return response;
    }
    try (response) {
      RefusedException refusal = refusalIn(response);
      if (refusal.code.equals("RequestTimeTooSkewed")) {
        adoptClock(response.header("date"));
      }
      throw refusal;
    }
  }

  /** Reads the start of the body, and returns the error that it may describe. */
  private static RefusedException refusalIn(HttpResponse response) throws IOException {
    byte[] bytes =
        new byte
            ["0".equals(response.header("content-length")) ? 0 : RefusedException.MAX_BODY_BYTES];
    int length = 0;
    for (int count;
        length < bytes.length
            && (count = response.read(MemorySegment.ofArray(bytes).asSlice(length))) >= 0; ) {
      length += count;
    }
    return new RefusedException(
        response.status(),
        new String(bytes, 0, length, UTF_8),
        response.header(RefusedException.REGION_HEADER));
  }

  /** Signs later requests by the server's clock, so that the caller's retry succeeds. */
  private void adoptClock(@Nullable String date) {
    try {
      if (date != null) {
        clockSkew =
            Duration.between(
                env.now(),
                ZonedDateTime.parse(date, DateTimeFormatter.RFC_1123_DATE_TIME).toInstant());
      }
    } catch (DateTimeParseException _) {
      // The refusal is reported, and names the cause.
    }
  }
}
