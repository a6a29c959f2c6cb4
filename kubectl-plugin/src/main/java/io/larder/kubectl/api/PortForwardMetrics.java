package io.larder.kubectl.api;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.fabric8.kubernetes.api.model.ContainerPort;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.PortForward;
import io.fabric8.kubernetes.client.http.WebSocketHandshakeException;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Installation;
import io.larder.doctor.MetricSamples;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.net.HttpURLConnection;
import java.nio.channels.Channels;
import java.time.Duration;
import java.util.Optional;

/**
 * Fetches metrics through a port-forward. The kubelet connects from inside the pod's own network,
 * so this passes any NetworkPolicy, and the API server need not reach the pod's address. It opens
 * no port on the user's machine.
 */
public record PortForwardMetrics(Environment env, KubernetesClient client)
    implements MetricsSource {
  private static final Duration TIMEOUT = Duration.ofSeconds(10);
  private static final byte[] REQUEST = "GET /metrics HTTP/1.0\r\n\r\n".getBytes(UTF_8);

  @Override
  public MetricSamples scrape(Pod pod) {
    var response = new HttpResponseBuffer();
    try (PortForward forward =
        client
            .pods()
            .resource(pod)
            .portForward(
                portOf(pod),
                Channels.newChannel(new ByteArrayInputStream(REQUEST)),
                Channels.newChannel(response))) {
      if (!env.await(response.end(), TIMEOUT)) {
        throw new LarderException(
            Reason.SYSTEM, "it does not answer within " + TIMEOUT.toSeconds() + " s");
      }
      return MetricSamples.parse(response.body().orElseThrow(() -> failureOf(forward)));
    } catch (IOException | KubernetesClientException e) {
      throw LarderException.system("forward its port", e);
    } catch (InterruptedException _) {
      throw LarderException.interrupted();
    }
  }

  private static int portOf(Pod pod) {
    return pod.getSpec().getContainers().stream()
        .flatMap(container -> container.getPorts().stream())
        .filter(port -> "metrics".equals(port.getName()))
        .map(ContainerPort::getContainerPort)
        .findFirst()
        .orElse(Installation.HTTP_PORT);
  }

  private static LarderException failureOf(PortForward forward) {
    Optional<Throwable> failure = forward.getServerThrowables().stream().findFirst();
    for (Throwable cause = failure.orElse(null); cause != null; cause = cause.getCause()) {
      if (cause instanceof WebSocketHandshakeException refusal
          && refusal.getResponse().code() == HttpURLConnection.HTTP_FORBIDDEN) {
        return new LarderException(Reason.NOT_PERMITTED, "port-forward is forbidden");
      }
    }
    return new LarderException(
        Reason.SYSTEM, failure.map(LarderException::describe).orElse("it serves no metrics"));
  }
}
