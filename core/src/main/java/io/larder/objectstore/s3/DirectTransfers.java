package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.objectstore.StoreConfig;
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
import java.util.Map;
import java.util.TreeMap;
import javax.net.ssl.SSLSocketFactory;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;

/**
 * Transfers through Larder's own {@link HttpClient}, which cost a fraction of the SDK's processor
 * time. They need a bucket whose URL and region are known, and that is reached without a proxy.
 */
final class DirectTransfers implements Transfers {
  private static final int MAX_ERROR_BYTES = 8 << 10;
  private static final int MAX_CODE_CHARS = 64;

  /** The server responded with an error. */
  static final class RefusedException extends IOException {
    final int status;

    /** S3's name for the error, or null if the response has none. */
    final @Nullable String code;

    RefusedException(int status, @Nullable String code) {
      this.status = status;
      this.code = code;
    }

    /** A missing object is reported this way, and no caller shows the stack trace. */
    @Override
    public synchronized Throwable fillInStackTrace() {
      return this;
    }
  }

  private final Environment env;
  private final HttpClient http;
  private final String pathPrefix;
  private final RequestSigner signer;
  private final AwsCredentialsProvider keys;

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
      StoreConfig.Limits limits) {
    this.env = env;
    this.http =
        new HttpClient(
            env,
            bucketUrl,
            () -> (SSLSocketFactory) SSLSocketFactory.getDefault(),
            limits.connections(),
            limits.readTimeout());
    this.pathPrefix = bucketUrl.getRawPath();
    this.signer = new RequestSigner(region);
    this.keys = keys;
  }

  @Override
  public Download get(String key, Map<String, String> headers, @Nullable Duration timeout)
      throws IOException {
    return new Body(send("GET", key, headers, null, RequestSigner.EMPTY_PAYLOAD, timeout));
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
    Map<String, String> headers =
        Map.of("content-type", "application/octet-stream", CHECKSUM_HEADER, payload.checksum());
    finish(send("PUT", key, headers, content, payload.hash(), timeout));
  }

  @Override
  public void delete(String key) throws IOException {
    finish(send("DELETE", key, Map.of(), null, RequestSigner.EMPTY_PAYLOAD, null));
  }

  /** Ends a request that should have no body in its response. */
  private static void finish(HttpResponse response) throws IOException {
    try (response) {
      String code = errorCodeIn(response);
      if (code != null) {
        throw new RefusedException(response.status(), code);
      }
    }
  }

  /** Returns the response if it is a success, and throws otherwise. */
  private HttpResponse send(
      String method,
      String key,
      Map<String, String> ownHeaders,
      @Nullable MemorySegment body,
      String payloadHash,
      @Nullable Duration timeout)
      throws IOException {
    String path = pathPrefix + RequestSigner.encodeKey(key);
    var headers = new TreeMap<>(ownHeaders);
    headers.put("host", http.authority());
    AwsCredentials current = keys.resolveCredentials();
    boolean isAnonymous = current.secretAccessKey() == null;
    if (!isAnonymous) {
      signer.sign(method, path, headers, payloadHash, current, env.now().plus(clockSkew));
    }
    headers.put("user-agent", "larder/" + Version.CURRENT);
    HttpResponse response = http.send(new HttpRequest(method, path, headers, body, timeout));
    if (response.status() < 300) {
      return response;
    }
    try (response) {
      String code = errorCodeIn(response);
      if ("RequestTimeTooSkewed".equals(code)) {
        adoptClock(response.header("date"));
      }
      throw new RefusedException(response.status(), code);
    }
  }

  /** Reads the start of the body, and returns the code of the error that it describes, if any. */
  private static @Nullable String errorCodeIn(HttpResponse response) throws IOException {
    if ("0".equals(response.header("content-length"))) {
      return null;
    }
    byte[] bytes = new byte[MAX_ERROR_BYTES];
    int length = 0;
    for (int count;
        length < bytes.length
            && (count = response.read(MemorySegment.ofArray(bytes).asSlice(length))) >= 0; ) {
      length += count;
    }
    String text = new String(bytes, 0, length, ISO_8859_1);
    int start = text.indexOf("<Code>") + "<Code>".length();
    int end = text.indexOf("</Code>", start);
    return start < "<Code>".length() || end <= start || end - start > MAX_CODE_CHARS
        ? null
        : text.substring(start, end).trim();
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

  @Override
  public void close() {
    http.close();
  }
}
