package io.larder.csi.credentials;

import io.fabric8.kubernetes.api.model.ListOptions;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.coordination.v1.Lease;
import io.fabric8.kubernetes.api.model.coordination.v1.LeaseBuilder;
import io.fabric8.kubernetes.api.model.coordination.v1.LeaseList;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import java.time.Duration;
import java.time.ZoneOffset;
import java.util.Map;
import java.util.Optional;
import java.util.Set;

/**
 * Records which nodes may hold staged blocks of which FileSystems. Such a node gets credentials
 * even when none of its pods uses the FileSystem any more, or those writes would be lost.
 *
 * <p>A permit is a Lease in Larder's namespace. It ends when the node gives it up. Its Node does
 * not own it, because a machine whose Node was deleted can return with its staged blocks.
 */
record UploadPermits(Environment env, KubernetesClient client, String namespace) {
  /** How long the permit of a node that no longer exists is kept after its last use. */
  private static final Duration ABANDONED_AFTER = Duration.ofDays(30);

  private static final Duration RENEW_AFTER = Duration.ofDays(1);
  private static final long PAGE_SIZE = 500;
  private static final String COMPONENT = "upload-permit";
  private static final String NODE = Api.GROUP + "/node";
  private static final String FILE_SYSTEM = Api.GROUP + "/file-system";
  private static final String VOLUME = Api.GROUP + "/volume-uuid";

  /** A permit outlasts its FileSystem, but is not for another volume that takes the same name. */
  boolean has(String node, FileSystem fileSystem) {
    Lease permit = client.leases().inNamespace(namespace).withName(nameOf(node, fileSystem)).get();
    if (permit == null) {
      return false;
    }
    String volume = permit.getMetadata().getAnnotations().getOrDefault(VOLUME, "");
    if (!volume.isEmpty() && !fileSystem.uuid().equals(Optional.of(volume))) {
      return false;
    }
    // The volume is unknown if the FileSystem was not ready when the permit was granted.
    if ((volume.isEmpty() && fileSystem.uuid().isPresent()) || isOlderThan(RENEW_AFTER, permit)) {
      grant(node, fileSystem);
    }
    return true;
  }

  private boolean isOlderThan(Duration age, Lease permit) {
    return Optional.ofNullable(permit.getSpec())
        .map(spec -> spec.getRenewTime())
        .map(renewed -> renewed.toInstant().plus(age).isBefore(env.now()))
        .orElse(true);
  }

  void grant(String node, FileSystem fileSystem) {
    Lease permit =
        new LeaseBuilder()
            .withNewMetadata()
            .withNamespace(namespace)
            .withName(nameOf(node, fileSystem))
            .withLabels(labels(node))
            .addToAnnotations(NODE, node)
            .addToAnnotations(FILE_SYSTEM, keyOf(fileSystem))
            .addToAnnotations(VOLUME, fileSystem.uuid().orElse(""))
            .endMetadata()
            .withNewSpec()
            .withRenewTime(env.now().atZone(ZoneOffset.UTC))
            .endSpec()
            .build();
    client.resource(permit).createOr(existing -> existing.update());
  }

  void retain(String node, Set<String> fileSystems) {
    for (Lease permit :
        client.leases().inNamespace(namespace).withLabels(labels(node)).list().getItems()) {
      if (!fileSystems.contains(permit.getMetadata().getAnnotations().get(FILE_SYSTEM))) {
        client.resource(permit).delete();
      }
    }
  }

  /** Deletes the permits of nodes that have left the cluster without giving them up. */
  void deleteAbandoned() {
    ListOptions page = new ListOptionsBuilder().withLimit(PAGE_SIZE).build();
    do {
      LeaseList permits =
          client
              .leases()
              .inNamespace(namespace)
              .withLabel(Api.COMPONENT_LABEL, COMPONENT)
              .list(page);
      for (Lease permit : permits.getItems()) {
        String node = permit.getMetadata().getAnnotations().get(NODE);
        if (node != null
            && isOlderThan(ABANDONED_AFTER, permit)
            && client.nodes().withName(node).get() == null) {
          client.resource(permit).delete();
        }
      }
      page.setContinue(permits.getMetadata().getContinue());
    } while (page.getContinue() != null && !page.getContinue().isEmpty());
  }

  private static String keyOf(FileSystem fileSystem) {
    return fileSystem.getMetadata().getNamespace() + "/" + fileSystem.getMetadata().getName();
  }

  private static String nameOf(String node, FileSystem fileSystem) {
    return "larder-upload-" + Hashing.shortName(node + "/" + keyOf(fileSystem), 16);
  }

  /** A node's name can be too long for a label. */
  private static Map<String, String> labels(String node) {
    return Api.labels(COMPONENT, "node-digest", Hashing.shortName(node, 16));
  }
}
