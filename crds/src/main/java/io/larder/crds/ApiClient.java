package io.larder.crds;

import io.fabric8.kubernetes.client.Config;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientBuilder;
import io.fabric8.kubernetes.client.http.AsyncBody;
import io.fabric8.kubernetes.client.http.HttpClient;
import io.fabric8.kubernetes.client.http.HttpRequest;
import io.fabric8.kubernetes.client.http.HttpResponse;
import io.fabric8.kubernetes.client.http.Interceptor;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.IntConsumer;

/** Connects Larder's processes to the API server of their cluster. */
public final class ApiClient {
  private ApiClient() {}

  public static KubernetesClient connect() {
    return connect(_ -> {});
  }

  /** Returns a client that reports the HTTP status of each response. */
  public static KubernetesClient connect(IntConsumer statuses) {
    return connect(Config.autoConfigure(null), statuses);
  }

  /**
   * Ignores any proxy. It is meant for object stores, and a proxy outside the cluster could not
   * reach the address at which pods find the API server.
   */
  static KubernetesClient connect(Config config, IntConsumer statuses) {
    var observer =
        new Interceptor() {
          @Override
          public void after(
              HttpRequest request,
              HttpResponse<?> response,
              AsyncBody.Consumer<List<ByteBuffer>> body) {
            statuses.accept(response.code());
          }
        };
    config.setHttpProxy(null);
    config.setHttpsProxy(null);
    return new KubernetesClientBuilder()
        .withConfig(config)
        .withHttpClientBuilderConsumer(
            http ->
                http.proxyType(HttpClient.ProxyType.DIRECT)
                    .addOrReplaceInterceptor("statuses", observer))
        .build();
  }
}
