package io.larder.crds;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.client.Config;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.mockapi.MockApiServer;
import io.larder.testkit.ForwardProxy;
import java.time.InstantSource;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.Test;

class ApiClientTest {
  @Test
  void theApiServerIsReachedWithoutTheProxy() {
    try (var api = new MockApiServer(InstantSource.system());
        var proxy = new ForwardProxy()) {
      api.secret("keys", Map.of("key", "value"));
      Config config = Config.empty();
      config.setMasterUrl(api.url());
      config.setHttp2Disable(true);
      config.setHttpProxy(proxy.url());
      config.setHttpsProxy(proxy.url());

      var statuses = new CopyOnWriteArrayList<Integer>();
      try (KubernetesClient client = ApiClient.connect(config, statuses::add)) {
        assertThat(client.secrets().inNamespace(MockApiServer.NAMESPACE).withName("keys").get())
            .isNotNull();
      }
      assertThat(proxy.targets()).isEmpty();
      assertThat(statuses).containsExactly(200);
    }
  }
}
