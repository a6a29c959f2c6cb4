package io.larder.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import com.sun.net.httpserver.HttpsConfigurator;
import com.sun.net.httpserver.HttpsServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.time.Duration;
import java.time.Instant;
import java.util.Base64;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Stands in for Microsoft Entra ID, and for a machine's metadata service. It gives a token that
 * Azurite accepts to whoever asks, and records the requests.
 */
public final class EntraStub implements AutoCloseable {
  public static final String TENANT = "11111111-1111-1111-1111-111111111111";
  public static final String CLIENT = "22222222-2222-2222-2222-222222222222";

  private final HttpServer server;
  private final List<String> requests = new CopyOnWriteArrayList<>();
  private volatile int status = 200;
  private volatile long lifetimeSeconds = 3600;
  private volatile String description = "";

  private EntraStub(HttpServer server) {
    this.server = server;
    server.createContext("/", this::serve);
    server.start();
  }

  public static EntraStub authority(TestAuthority.Issued certificate) throws IOException {
    HttpsServer server = HttpsServer.create(new InetSocketAddress(Machine.ADDRESS, 0), 0);
    server.setHttpsConfigurator(new HttpsConfigurator(certificate.context()));
    return new EntraStub(server);
  }

  public static EntraStub metadataService() throws IOException {
    return new EntraStub(HttpServer.create(new InetSocketAddress(Machine.ADDRESS, 0), 0));
  }

  public String url() {
    return (server instanceof HttpsServer ? "https://" : "http://")
        + Machine.ADDRESS
        + ":"
        + server.getAddress().getPort();
  }

  /** Returns each request's path, query and body, decoded. */
  public List<String> requests() {
    return List.copyOf(requests);
  }

  /** Sets the time after which clients are told that their tokens expire. */
  public void setLifetime(Duration lifetime) {
    lifetimeSeconds = lifetime.toSeconds();
  }

  /** Makes later requests fail. */
  public void refuse(int status, String description) {
    this.description = description;
    this.status = status;
  }

  /** Returns a token for Azure Storage that is valid for an hour. Azurite checks no signature. */
  public static String token() {
    long now = Instant.now().getEpochSecond();
    return Stream.of(
            "{\"alg\":\"RS256\",\"typ\":\"JWT\"}",
            """
            {"aud":"https://storage.azure.com","iss":"https://sts.windows.net/%s/","iat":%d,"nbf":%d,"exp":%d}\
            """
                .formatted(TENANT, now - 60, now - 60, now + 3600),
            "signature")
        .map(part -> Base64.getUrlEncoder().withoutPadding().encodeToString(part.getBytes(UTF_8)))
        .collect(Collectors.joining("."));
  }

  private void serve(HttpExchange exchange) throws IOException {
    try (exchange) {
      requests.add(
          URLDecoder.decode(
              exchange.getRequestURI()
                  + " "
                  + new String(exchange.getRequestBody().readAllBytes(), UTF_8),
              UTF_8));
      String answer =
          status == 200
              ? """
              {"token_type":"Bearer","access_token":"%s","expires_in":%d,"expires_on":"%d"}\
              """
                  .formatted(
                      token(), lifetimeSeconds, Instant.now().getEpochSecond() + lifetimeSeconds)
              : """
              {"error":"invalid_client","error_description":"%s"}\
              """
                  .formatted(description);
      byte[] body = answer.getBytes(UTF_8);
      exchange.getResponseHeaders().set("Content-Type", "application/json");
      exchange.sendResponseHeaders(status, body.length);
      exchange.getResponseBody().write(body);
    }
  }

  @Override
  public void close() {
    server.stop(0);
  }
}
