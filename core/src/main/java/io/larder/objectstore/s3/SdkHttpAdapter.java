package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.concurrent.Environment;
import io.larder.base.net.NetworkSettings;
import io.larder.objectstore.http.HttpBody;
import io.larder.objectstore.http.HttpClient;
import io.larder.objectstore.http.HttpClients;
import io.larder.objectstore.http.HttpRequest;
import io.larder.objectstore.http.HttpResponse;
import java.io.IOException;
import java.io.InputStream;
import java.lang.foreign.MemorySegment;
import java.net.URI;
import java.time.Duration;
import java.util.Locale;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.http.AbortableInputStream;
import software.amazon.awssdk.http.ExecutableHttpRequest;
import software.amazon.awssdk.http.HttpExecuteRequest;
import software.amazon.awssdk.http.HttpExecuteResponse;
import software.amazon.awssdk.http.SdkHttpClient;
import software.amazon.awssdk.http.SdkHttpRequest;
import software.amazon.awssdk.http.SdkHttpResponse;
import software.amazon.awssdk.http.SdkHttpService;
import software.amazon.awssdk.utils.AttributeMap;

/**
 * Sends the AWS SDK's requests through Larder's own client. So all requests to a bucket share their
 * connections, and follow the same rules for proxies and certificates.
 */
public final class SdkHttpAdapter implements SdkHttpClient {
  private final HttpClients clients;

  SdkHttpAdapter(HttpClients clients) {
    this.clients = clients;
  }

  @Override
  public ExecutableHttpRequest prepareRequest(HttpExecuteRequest request) {
    return new ExecutableHttpRequest() {
      @Override
      public HttpExecuteResponse call() throws IOException {
        return send(request);
      }

      // The SDK also interrupts the caller when its time is up, which closes the connection.
      @Override
      public void abort() {}
    };
  }

  private HttpExecuteResponse send(HttpExecuteRequest execution) throws IOException {
    SdkHttpRequest request = execution.httpRequest();
    HttpClient client =
        clients.of(URI.create(request.protocol() + "://" + request.host() + ":" + request.port()));
    var headers = new TreeMap<String, String>();
    // The SDK signs a value's UTF-8, and the client sends one byte for each character.
    request.forEachHeader(
        (name, values) ->
            headers.put(
                name.toLowerCase(Locale.ROOT),
                new String(String.join(",", values).getBytes(UTF_8), ISO_8859_1)));
    headers.putIfAbsent("host", client.authority());
    // The body follows at once, and the signature does not cover this header.
    headers.remove("expect");
    HttpBody body = bodyOf(execution, headers.remove("content-length"));
    String path = request.encodedPath().isEmpty() ? "/" : request.encodedPath();
    String query = request.encodedQueryParameters().map(text -> "?" + text).orElse("");
    HttpResponse response =
        client.send(new HttpRequest(request.method().name(), path + query, headers, body, null));
    SdkHttpResponse.Builder head = SdkHttpResponse.builder().statusCode(response.status());
    response.headers().forEach(head::putHeader);
    HttpExecuteResponse.Builder result = HttpExecuteResponse.builder().response(head.build());
    if (request.method().name().equals("HEAD") || response.status() == 204) {
      response.close();
      return result.build();
    }
    return result
        .responseBody(AbortableInputStream.create(new BodyStream(response), response::close))
        .build();
  }

  private static @Nullable HttpBody bodyOf(HttpExecuteRequest request, @Nullable String length)
      throws IOException {
    if (request.contentStreamProvider().isEmpty()) {
      return length != null || request.httpRequest().method().name().startsWith("P")
          ? HttpBody.of(MemorySegment.ofArray(new byte[0]))
          : null;
    } else if (length != null) {
      return HttpBody.of(Long.parseLong(length), request.contentStreamProvider().get()::newStream);
    }
    try (InputStream in = request.contentStreamProvider().get().newStream()) {
      return HttpBody.of(MemorySegment.ofArray(in.readAllBytes()));
    }
  }

  /** It frees the connection at the body's end, even if the SDK never closes it. */
  private static final class BodyStream extends InputStream {
    private final HttpResponse response;

    BodyStream(HttpResponse response) {
      this.response = response;
    }

    @Override
    public int read() throws IOException {
      byte[] one = new byte[1];
      return read(one, 0, 1) < 0 ? -1 : one[0] & 0xff;
    }

    @Override
    public int read(byte[] into, int offset, int length) throws IOException {
      int count = -1;
      try {
        count =
            length == 0 ? 0 : response.read(MemorySegment.ofArray(into).asSlice(offset, length));
        return count;
      } finally {
        if (count < 0) {
          response.close();
        }
      }
    }

    @Override
    public void close() {
      response.close();
    }
  }

  @Override
  public void close() {
    clients.close();
  }

  /**
   * Gives a client to the SDK's own callers of STS and SSO, which find it as a service. They use
   * the process's proxies and authorities, and never those of a Secret.
   */
  public static final class ForCredentials
      implements SdkHttpService, SdkHttpClient.Builder<ForCredentials> {
    private static final int CONNECTIONS = 8;
    private static final Duration READ_TIMEOUT = Duration.ofSeconds(10);

    @Override
    public SdkHttpClient.Builder<?> createHttpClientBuilder() {
      return this;
    }

    @Override
    public SdkHttpClient buildWithDefaults(AttributeMap defaults) {
      NetworkSettings network = NetworkSettings.ofProcess();
      return new SdkHttpAdapter(
          new HttpClients(
              Environment.SYSTEM,
              network.proxies(),
              () -> network.trust().context().getSocketFactory(),
              CONNECTIONS,
              READ_TIMEOUT));
    }
  }
}
