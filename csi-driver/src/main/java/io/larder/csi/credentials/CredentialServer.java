package io.larder.csi.credentials;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.LoadingCache;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpsConfigurator;
import com.sun.net.httpserver.HttpsServer;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.grpc.StatusRuntimeException;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.net.PinnedTls;
import io.larder.csi.volume.ResourceLookup;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves the {@link Protocol} over HTTPS, in every replica of the controller. */
public final class CredentialServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(CredentialServer.class);
  private static final int MAX_REQUEST_BYTES = 256 * 1024;

  /** Further connections are closed at once, and their plugins try another replica. */
  private static final int MAX_CONNECTIONS = 512;

  /** Further calls of a node wait, so that one node cannot keep the API server busy. */
  private static final int MAX_CALLS_PER_NODE = 4;

  private static final Duration MAX_WAIT = Duration.ofSeconds(5);
  private static final Duration REPUBLISH_INTERVAL = Duration.ofMinutes(1);
  private static final Duration CLEANING_INTERVAL = Duration.ofHours(6);
  private static final String BEARER = "Bearer ";

  /** The pod in which the server runs. */
  public record OwnPod(String name, String uid, InetSocketAddress address) {}

  private record Response(int status, Object body) {}

  private final Environment env;
  private final NodeAuthenticator authenticator;
  private final CredentialIssuer issuer;
  private final LoadingCache<String, Semaphore> callsByNode =
      Caffeine.newBuilder().weakValues().build(_ -> new Semaphore(MAX_CALLS_PER_NODE, true));
  private final HttpsServer server;
  private final Periodic republishing;
  private final Periodic cleaning;

  /** Returns once the plugins can find the server. */
  public CredentialServer(Environment env, ResourceLookup resources, OwnPod pod) {
    String namespace = resources.installation().namespace();
    this.env = env;
    this.authenticator = new NodeAuthenticator(env, resources.client(), namespace);
    var permits = new UploadPermits(env, resources.client(), namespace);
    this.issuer = new CredentialIssuer(env, resources, permits);
    PinnedTls tls = PinnedTls.forServer();
    this.server = listen(pod.address(), tls);
    server.setExecutor(call -> env.startVirtual("credentials", call));
    server.createContext("/", this::handle);
    server.start();
    var replica =
        new Replica(
            pod.name(), pod.address().getHostString(), server.getAddress().getPort(), tls.digest());
    Runnable publish = () -> replica.publish(resources.client(), namespace, pod.uid());
    try {
      publish.run();
    } catch (KubernetesClientException e) {
      server.stop(0);
      throw LarderException.system("publish the address of the credential service", e);
    }
    this.republishing = env.every("credentials-lease", REPUBLISH_INTERVAL, publish);
    this.cleaning = env.every("upload-permits", CLEANING_INTERVAL, permits::deleteAbandoned);
  }

  private static HttpsServer listen(InetSocketAddress address, PinnedTls tls) {
    // The JDK reads these when the process creates its first server.
    System.setProperty("sun.net.httpserver.maxReqTime", "10");
    System.setProperty("jdk.httpserver.maxConnections", Integer.toString(MAX_CONNECTIONS));
    try {
      HttpsServer created = HttpsServer.create(address, MAX_CONNECTIONS);
      created.setHttpsConfigurator(new HttpsConfigurator(tls.context()));
      return created;
    } catch (IOException e) {
      throw LarderException.system("serve credentials on the port " + address.getPort(), e);
    }
  }

  private void handle(HttpExchange exchange) throws IOException {
    try (exchange) {
      Response response;
      try {
        response = new Response(200, answer(exchange));
      } catch (RuntimeException e) {
        LarderException failure = explain(e);
        LOG.warn(
            "gave no answer to {}: {}",
            exchange.getRemoteAddress().getAddress().getHostAddress(),
            failure.getMessage());
        response =
            new Response(
                failure.reason() == Reason.NOT_PERMITTED
                    ? 403
                    : failure.reason().isOutage() ? 503 : 422,
                new Protocol.Failure(failure.reason().name(), failure.getMessage()));
      }
      byte[] body = Json.write(response.body()).getBytes(UTF_8);
      exchange.getResponseHeaders().set("Content-Type", "application/json");
      exchange.sendResponseHeaders(response.status(), body.length);
      exchange.getResponseBody().write(body);
    }
  }

  private static LarderException explain(RuntimeException failure) {
    return switch (failure) {
      case LarderException known -> known;
      case StatusRuntimeException missing ->
          LarderException.invalid(String.valueOf(missing.getStatus().getDescription()));
      case KubernetesClientException api ->
          new LarderException(
              Reason.METADATA_UNAVAILABLE,
              "the Kubernetes API failed: " + LarderException.describe(api));
      default -> {
        LOG.error("cannot answer a node", failure);
        yield new LarderException(Reason.METADATA_UNAVAILABLE, "it failed; see its log");
      }
    };
  }

  private Object answer(HttpExchange exchange) throws IOException {
    String header = requireNonNullElse(exchange.getRequestHeaders().getFirst("Authorization"), "");
    String node =
        authenticator.nodeOf(header.startsWith(BEARER) ? header.substring(BEARER.length()) : "");
    String body = new String(exchange.getRequestBody().readNBytes(MAX_REQUEST_BYTES), UTF_8);
    Semaphore calls = callsByNode.get(node);
    if (!env.acquire(calls, 1, MAX_WAIT)) {
      throw new LarderException(Reason.OVERLOADED, "the node " + node + " asks too much at once");
    }
    try {
      return switch (exchange.getRequestURI().getPath()) {
        case Protocol.ACCESS -> issuer.access(node, parse(body, Protocol.AccessRequest.class));
        case Protocol.PERMITS ->
            issuer.retainPermits(node, parse(body, Protocol.PermitsRequest.class));
        case Protocol.MEMBERS -> issuer.members(node, parse(body, Protocol.MembersRequest.class));
        default -> throw LarderException.unsupported("the controller knows no such request");
      };
    } finally {
      calls.release();
    }
  }

  private static <T> T parse(String body, Class<T> type) {
    return Json.read(body, type, "the request");
  }

  @Override
  public void close() {
    republishing.close();
    cleaning.close();
    server.stop(0);
  }
}
