package io.larder.kubectl.api;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.http.HttpClient;
import io.fabric8.kubernetes.client.http.HttpResponse;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.UncheckedIOException;
import java.net.HttpURLConnection;
import java.util.concurrent.CompletionException;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * A request for the log of a pod's first container. It goes straight to the API, because Fabric8's
 * own method first watches the pod until it is ready, and a broken pod never is.
 *
 * @param tailLines how many of the last lines to begin with, or a negative number for all
 */
public record PodLog(boolean follows, boolean isPrevious, int tailLines) {
  /** Passes each line on until the log ends. */
  public void read(KubernetesClient client, Pod pod, Consumer<String> lines) {
    String name = pod.getMetadata().getName();
    String path =
        "api/v1/namespaces/%s/pods/%s/log?container=%s&follow=%s&previous=%s%s"
            .formatted(
                pod.getMetadata().getNamespace(),
                name,
                pod.getSpec().getContainers().getFirst().getName(),
                follows,
                isPrevious,
                tailLines < 0 ? "" : "&tailLines=" + tailLines);
    HttpClient http = client.getHttpClient();
    try {
      HttpResponse<InputStream> response =
          http.sendAsync(
                  http.newHttpRequestBuilder().uri(client.getMasterUrl() + path).build(),
                  InputStream.class)
              .join();
      try (var reader = new BufferedReader(new InputStreamReader(response.body(), UTF_8))) {
        if (!response.isSuccessful()) {
          throw new LarderException(
              response.code() == HttpURLConnection.HTTP_FORBIDDEN
                  ? Reason.NOT_PERMITTED
                  : Reason.SYSTEM,
              "cannot read the log of "
                  + name
                  + ": "
                  + messageIn(reader.readAllAsString(), response.code()));
        }
        reader.lines().forEach(lines);
      }
    } catch (IOException | UncheckedIOException | CompletionException e) {
      throw LarderException.system("read the log of " + name, e);
    }
  }

  private static String messageIn(String body, int code) {
    record Refusal(@Nullable String message) {}
    String fallback = "the API server answers " + code;
    return body.startsWith("{")
        ? requireNonNullElse(Json.read(body, Refusal.class, "its refusal").message(), fallback)
        : fallback;
  }
}
