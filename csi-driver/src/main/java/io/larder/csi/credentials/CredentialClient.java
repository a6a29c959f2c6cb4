package io.larder.csi.credentials;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.TextFiles;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.PinnedTls;
import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.csi.cgroup.LocalMembers;
import io.larder.csi.volume.ResourceLookup;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.Proxy;
import java.net.URI;
import java.net.URISyntaxException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import javax.net.ssl.HttpsURLConnection;
import org.jspecify.annotations.Nullable;

/**
 * A node plugin's side of the credential service. It keeps to one replica of the controller, and
 * tries all the others when that fails.
 */
public final class CredentialClient implements NodeLookups {
  private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(2);
  private static final Duration READ_TIMEOUT = Duration.ofSeconds(15);

  /** After this it chooses again, so that a new replica gets its share of the nodes. */
  private static final Duration CHOICE_LASTS = Duration.ofMinutes(10);

  private record Choice(Replica replica, PinnedTls tls, long sinceNanos) {}

  private final Environment env;
  private final ResourceLookup resources;
  private final Path tokenFile;
  private volatile @Nullable Choice choice;

  /**
   * @param tokenFile where the kubelet keeps a token for the service's audience up to date
   */
  public CredentialClient(Environment env, ResourceLookup resources, Path tokenFile) {
    this.env = env;
    this.resources = resources;
    this.tokenFile = tokenFile;
  }

  @Override
  public Access access(FileSystem fileSystem, boolean stagesBlocks) {
    String namespace = fileSystem.getMetadata().getNamespace();
    var request =
        new Protocol.AccessRequest(namespace, fileSystem.getMetadata().getName(), stagesBlocks);
    return Access.of(call(Protocol.ACCESS, request, Protocol.AccessResponse.class).access(), true)
        .with(resources.installation().consentFor(namespace));
  }

  @Override
  public void retainPermits(Set<String> fileSystems) {
    var _ = call(Protocol.PERMITS, new Protocol.PermitsRequest(fileSystems), Map.class);
  }

  @Override
  public List<LocalMembers.Member> members(String namespace) {
    return call(
            Protocol.MEMBERS,
            new Protocol.MembersRequest(namespace),
            Protocol.MembersResponse.class)
        .members();
  }

  private <T> T call(String path, Object request, Class<T> response) {
    var problems = new LinkedHashMap<Replica, String>();
    Choice last = choice;
    Optional<String> body =
        last != null && env.nanoTime() - last.sinceNanos() < CHOICE_LASTS.toNanos()
            ? attempt(last, path, request, problems)
            : Optional.empty();
    return Json.read(
        body.orElseGet(() -> callAnother(path, request, problems)),
        response,
        "the controller's response");
  }

  private String callAnother(String path, Object request, Map<Replica, String> problems) {
    String namespace = resources.installation().namespace();
    var replicas = new ArrayList<>(Replica.listAll(resources.client(), namespace));
    replicas.removeAll(problems.keySet());
    Collections.shuffle(replicas, env.random());
    for (Replica replica : replicas) {
      var next =
          new Choice(
              replica,
              PinnedTls.forClient(replica.certificateDigest(), "its Lease"),
              env.nanoTime());
      Optional<String> body = attempt(next, path, request, problems);
      if (body.isPresent()) {
        return body.get();
      }
    }
    // This reason is an outage, which CSI reports as UNAVAILABLE.
    throw new LarderException(
        Reason.METADATA_UNAVAILABLE,
        "the node gets its credentials from the Deployment %s/larder-controller, of which %s"
            .formatted(
                namespace,
                problems.isEmpty()
                    ? "no pod is running"
                    : problems.entrySet().stream()
                        .map(problem -> problem.getKey().pod() + ": " + problem.getValue())
                        .collect(Collectors.joining("; ", "no pod answers (", ")"))));
  }

  /** Returns the response's body, or notes why there is none. It throws the replica's refusal. */
  private Optional<String> attempt(
      Choice target, String path, Object request, Map<Replica, String> problems) {
    try {
      String body = post(target, path, Json.write(request));
      choice = target;
      return Optional.of(body);
    } catch (IOException | URISyntaxException e) {
      problems.put(target.replica(), LarderException.describe(e));
      choice = null;
      return Optional.empty();
    }
  }

  private String post(Choice target, String path, String request)
      throws IOException, URISyntaxException {
    Replica replica = target.replica();
    var uri = new URI("https", null, replica.host(), replica.port(), path, null, null);
    // A proxy in the chart's `env` is meant for object stores, and could not reach a pod.
    var http = (HttpsURLConnection) uri.toURL().openConnection(Proxy.NO_PROXY);
    try {
      http.setSSLSocketFactory(target.tls().context().getSocketFactory());
      http.setHostnameVerifier((_, _) -> true); // The certificate itself is pinned.
      http.setInstanceFollowRedirects(false);
      http.setConnectTimeout((int) CONNECT_TIMEOUT.toMillis());
      http.setReadTimeout((int) READ_TIMEOUT.toMillis());
      http.setRequestProperty("Authorization", "Bearer " + TextFiles.read(tokenFile).strip());
      http.setRequestProperty("Content-Type", "application/json");
      http.setRequestProperty("Connection", "close");
      http.setDoOutput(true);
      try (OutputStream out = http.getOutputStream()) {
        out.write(request.getBytes(UTF_8));
      }
      if (http.getResponseCode() == 200) {
        return textOf(http.getInputStream());
      }
      var failure =
          Json.read(
              textOf(http.getErrorStream()), Protocol.Failure.class, "the controller's response");
      if (http.getResponseCode() >= 500) {
        throw new IOException(failure.message());
      }
      throw new LarderException(reasonOf(failure), failure.message());
    } finally {
      http.disconnect();
    }
  }

  private static String textOf(@Nullable InputStream body) throws IOException {
    if (body == null) {
      throw new IOException("its response is empty");
    }
    return new String(body.readAllBytes(), UTF_8);
  }

  /** A later release may have more reasons. */
  private static Reason reasonOf(Protocol.Failure failure) {
    return Stream.of(Reason.values())
        .filter(reason -> reason.name().equals(failure.reason()))
        .findFirst()
        .orElse(Reason.UNSUPPORTED);
  }
}
