package io.larder.objectstore.gcs;

import com.google.api.client.http.HttpTransport;
import com.google.api.client.http.LowLevelHttpRequest;
import com.google.api.client.http.LowLevelHttpResponse;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.HostPort;
import io.larder.base.net.NetworkSettings;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.http.HttpBody;
import io.larder.objectstore.http.HttpClient;
import io.larder.objectstore.http.HttpClients;
import io.larder.objectstore.http.HttpRequest;
import io.larder.objectstore.http.HttpResponse;
import java.io.BufferedOutputStream;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.lang.foreign.MemorySegment;
import java.net.ProtocolException;
import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Sends the requests of Google's libraries through Larder's own client, so that they follow the
 * same rules for proxies and certificates as all others.
 *
 * <p>Any status but a success throws {@link RefusedException}. So the libraries neither follow a
 * redirect nor repeat a request, and the server's explanation survives their wrapping of the
 * failure.
 */
final class GoogleHttpAdapter extends HttpTransport implements AutoCloseable {
  /** The most in a response that is not an object's content. */
  private static final int MAX_DOCUMENT_BYTES = 16 << 20;

  private final HttpClients clients;
  private final Duration putTimeout;

  GoogleHttpAdapter(NetworkSettings network, StoreConfig.Limits limits) {
    this.clients =
        new HttpClients(
            Environment.SYSTEM,
            network.proxies(),
            () -> network.trust().context().getSocketFactory(),
            limits.connections(),
            limits.readTimeout());
    this.putTimeout = limits.putTimeout();
  }

  @Override
  protected LowLevelHttpRequest buildRequest(String method, String url) {
    // The library leaves semicolons in names as they are, and some servers split a query at them.
    return new Request(method, URI.create(url.replace(";", "%3B")));
  }

  @Override
  public void close() {
    clients.close();
  }

  private final class Request extends LowLevelHttpRequest {
    private final String method;
    private final URI url;
    private final Map<String, String> headers = new TreeMap<>();
    private @Nullable Duration timeout;

    Request(String method, URI url) {
      this.method = method;
      this.url = url;
    }

    @Override
    public void addHeader(String name, String value) {
      headers.merge(name.toLowerCase(Locale.ROOT), value, (first, second) -> first + "," + second);
    }

    /** This limits the whole exchange, for which the library has no setting. */
    @Override
    public void setWriteTimeout(int millis) {
      timeout = millis > 0 ? Duration.ofMillis(millis) : null;
    }

    @Override
    public LowLevelHttpResponse execute() throws IOException {
      HttpClient client = clients.of(url);
      String query = url.getRawQuery() == null ? "" : "?" + url.getRawQuery();
      boolean isDownload = query.matches(".*[?&]alt=media(&.*)?");
      headers.put("host", client.authority());
      // An object that is stored compressed is served as it is only to a client that accepts that.
      headers.put("accept-encoding", isDownload ? "gzip" : "identity");
      if (getContentType() != null) {
        headers.put("content-type", getContentType());
      }
      try {
        HttpBody body = body();
        Duration limit = body == null ? timeout : putTimeout;
        String path = url.getRawPath().isEmpty() ? "/" : url.getRawPath();
        return receive(
            client.send(new HttpRequest(method, path + query, headers, body, limit)), isDownload);
      } catch (RefusedException e) {
        throw e;
      } catch (IOException e) {
        throw new UnreachableException(host(), e);
      }
    }

    private String host() {
      return HostPort.of(url).host();
    }

    private @Nullable HttpBody body() throws IOException {
      if (getStreamingContent() == null) {
        return method.startsWith("P") ? HttpBody.of(MemorySegment.ofArray(new byte[0])) : null;
      } else if (getContentLength() < 0 || getContentEncoding() != null) {
        throw new ProtocolException("a request's body has no known length");
      }
      return new HttpBody() {
        @Override
        public long lengthBytes() {
          return getContentLength();
        }

        @Override
        public void writeTo(Sink sink) throws IOException {
          var out = new BufferedOutputStream(new SinkStream(sink));
          getStreamingContent().writeTo(out);
          out.flush();
        }
      };
    }

    private LowLevelHttpResponse receive(HttpResponse response, boolean isDownload)
        throws IOException {
      var body = new BodyStream(response, host());
      if (isDownload && response.status() < 300) {
        return new Response(response, body);
      }
      // The library's parser would stop before the end of the body, which would cost the
      // connection.
      try (body) {
        if (response.status() >= 300) {
          throw RefusedException.of(
              host(), response.status(), body.readNBytes(RefusedException.MAX_BODY_BYTES));
        }
        return new Response(
            response, new ByteArrayInputStream(body.readNBytes(MAX_DOCUMENT_BYTES)));
      }
    }
  }

  private static final class SinkStream extends OutputStream {
    private final HttpBody.Sink sink;

    SinkStream(HttpBody.Sink sink) {
      this.sink = sink;
    }

    @Override
    public void write(int oneByte) throws IOException {
      write(new byte[] {(byte) oneByte}, 0, 1);
    }

    @Override
    public void write(byte[] bytes, int offset, int length) throws IOException {
      sink.write(MemorySegment.ofArray(bytes).asSlice(offset, length));
    }
  }

  private static final class BodyStream extends InputStream {
    private final HttpResponse response;
    private final String host;

    BodyStream(HttpResponse response, String host) {
      this.response = response;
      this.host = host;
    }

    @Override
    public int read() throws IOException {
      byte[] one = new byte[1];
      return read(one, 0, 1) < 0 ? -1 : one[0] & 0xff;
    }

    @Override
    public int read(byte[] into, int offset, int length) throws IOException {
      try {
        return length == 0 ? 0 : response.read(MemorySegment.ofArray(into).asSlice(offset, length));
      } catch (IOException e) {
        throw new UnreachableException(host, e);
      }
    }

    @Override
    public void close() {
      response.close();
    }
  }

  private static final class Response extends LowLevelHttpResponse {
    private final HttpResponse response;
    private final InputStream body;
    private final List<Map.Entry<String, String>> headers;

    Response(HttpResponse response, InputStream body) {
      this.response = response;
      this.body = body;
      this.headers = List.copyOf(response.headers().entrySet());
    }

    @Override
    public InputStream getContent() {
      return body;
    }

    /** Names none, so that the library never decompresses an object. */
    @Override
    public @Nullable String getContentEncoding() {
      return null;
    }

    @Override
    public long getContentLength() {
      return -1;
    }

    /**
     * The library takes the character set of a document from this, and Google's is always UTF-8.
     */
    @Override
    public String getContentType() {
      return "application/json; charset=UTF-8";
    }

    @Override
    public @Nullable String getStatusLine() {
      return null;
    }

    @Override
    public int getStatusCode() {
      return response.status();
    }

    @Override
    public @Nullable String getReasonPhrase() {
      return null;
    }

    @Override
    public int getHeaderCount() {
      return headers.size();
    }

    @Override
    public String getHeaderName(int index) {
      return headers.get(index).getKey();
    }

    @Override
    public String getHeaderValue(int index) {
      return headers.get(index).getValue();
    }

    @Override
    public void disconnect() {
      response.close();
    }
  }
}
