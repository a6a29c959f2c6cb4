package io.larder.csi.credentials;

import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.coordination.v1.Lease;
import io.fabric8.kubernetes.api.model.coordination.v1.LeaseBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.Api;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Where one replica of the controller serves credentials, and the digest of its certificate. Each
 * replica publishes this in a Lease that its pod owns, and that no plugin can write.
 *
 * <p>A Service would need one key for all replicas, and so a Secret. It would also make mounting
 * depend on the cluster's DNS, and keep sending calls to a replica whose node has just died.
 */
record Replica(String pod, String host, int port, String certificateDigest) {
  private static final Map<String, String> LABELS =
      Map.of("app.kubernetes.io/name", "larder", Api.COMPONENT_LABEL, "credential-service");
  private static final String HOST = Api.GROUP + "/host";
  private static final String PORT = Api.GROUP + "/port";
  private static final String CERTIFICATE = Api.GROUP + "/certificate-sha256";

  static List<Replica> listAll(KubernetesClient client, String namespace) {
    return client
        .leases()
        .inNamespace(namespace)
        .withLabels(LABELS)
        .list(new ListOptionsBuilder().withResourceVersion("0").build())
        .getItems()
        .stream()
        .flatMap(lease -> of(lease).stream())
        .toList();
  }

  private static Optional<Replica> of(Lease lease) {
    Map<String, String> given = lease.getMetadata().getAnnotations();
    String port = given.getOrDefault(PORT, "");
    return port.matches("[0-9]{1,5}")
        ? Optional.of(
            new Replica(
                lease.getMetadata().getName(),
                given.getOrDefault(HOST, ""),
                Integer.parseInt(port),
                given.getOrDefault(CERTIFICATE, "")))
        : Optional.empty();
  }

  /** Writes the Lease, unless it is up to date. */
  void publish(KubernetesClient client, String namespace, String podUid) {
    Lease present = client.leases().inNamespace(namespace).withName(pod).get();
    if (present != null && of(present).filter(this::equals).isPresent()) {
      return;
    }
    Lease lease =
        new LeaseBuilder()
            .withNewMetadata()
            .withNamespace(namespace)
            .withName(pod)
            .withLabels(LABELS)
            .withAnnotations(
                Map.of(HOST, host, PORT, Integer.toString(port), CERTIFICATE, certificateDigest))
            .addNewOwnerReference()
            .withApiVersion("v1")
            .withKind("Pod")
            .withName(pod)
            .withUid(podUid)
            .endOwnerReference()
            .endMetadata()
            .build();
    client.resource(lease).createOr(existing -> existing.update());
  }
}
