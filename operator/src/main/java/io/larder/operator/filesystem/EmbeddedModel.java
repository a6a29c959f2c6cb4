package io.larder.operator.filesystem;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.ConfigMapBuilder;
import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.ContainerBuilder;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaimBuilder;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.SecretBuilder;
import io.fabric8.kubernetes.api.model.Service;
import io.fabric8.kubernetes.api.model.ServiceBuilder;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetBuilder;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.config.Access;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.operator.common.Ownership;
import io.larder.operator.revision.PodRevision;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Supplier;

/**
 * Builds the objects of the Redis and the S3 store that the operator can run for a FileSystem. A
 * bucket gets only a Redis, in which its cache groups find their members and which may lose its
 * data.
 */
public record EmbeddedModel(FileSystem fileSystem, Installation installation) {
  static final String COMPONENT = "embedded";

  private static final String DATA = "data";
  private static final String CONFIG_PATH = "/etc/larder";
  private static final String SIGNING_KEY = "signing-key";

  /** These annotations tell Karpenter and Cluster Autoscaler not to remove a pod's node. */
  private static final Map<String, String> KEEP_NODE =
      Map.of(
          "karpenter.sh/do-not-disrupt",
          "true",
          "cluster-autoscaler.kubernetes.io/safe-to-evict",
          "false");

  /** An embedded server. Its {@code key} is the key of the Secret that holds its address. */
  public enum Server {
    REDIS("metaurl", "redis.conf", 6379),
    S3("bucket", "s3.json", 8333);

    final String key;
    private final String file;
    private final int port;

    Server(String key, String file, int port) {
      this.key = key;
      this.file = file;
      this.port = port;
    }
  }

  /** Returns the labels that all servers of the FileSystem with this name have. */
  static Map<String, String> labelsOf(String fileSystem) {
    return Api.labels(COMPONENT, "file-system", fileSystem);
  }

  private Map<String, String> labels() {
    return labelsOf(fileSystem.getMetadata().getName());
  }

  private Map<String, String> labels(Server server) {
    var labels = new TreeMap<>(labels());
    labels.put(Api.GROUP + "/server", server.name().toLowerCase(Locale.ROOT));
    return labels;
  }

  String name(Server server) {
    return fileSystem.embeddedSecretName() + "-" + server.name().toLowerCase(Locale.ROOT);
  }

  String claimName(Server server) {
    return DATA + "-" + name(server) + "-0";
  }

  private String address(Server server) {
    return name(server) + "." + fileSystem.getMetadata().getNamespace() + ".svc:" + server.port;
  }

  /**
   * Returns metadata with no owner. A foreground deletion removes everything that a resource owns
   * at once, without waiting for its finalizers, and would take the servers from their users. The
   * FileSystem therefore owns only its {@link #marker}.
   */
  private ObjectMeta unowned(String name, Map<String, String> labels) {
    return Ownership.metadata(fileSystem, name, labels).edit().withOwnerReferences().build();
  }

  /**
   * Returns a ConfigMap that reveals a deletion with {@code --cascade=orphan}. Only such a deletion
   * removes the ConfigMap's owner, and Kubernetes keeps no other trace of it.
   */
  ConfigMap marker() {
    String name =
        fileSystem.embeddedSecretName()
            + "-"
            + Hashing.shortName(fileSystem.getMetadata().getUid(), 4);
    return new ConfigMapBuilder()
        .withMetadata(Ownership.metadata(fileSystem, name, labels()))
        .addToData(
            "purpose", "Tells Larder whether its FileSystem was deleted with --cascade=orphan.")
        .build();
  }

  /**
   * Returns the Secret with the servers' addresses and new credentials. Neither server stores its
   * credentials with its data, so claims that were retained still work with a new Secret.
   */
  public Secret secret(Set<Server> servers, Supplier<String> random) {
    var values = new HashMap<String, String>();
    FileSystem.Bucket bucket = fileSystem.getSpec().bucket();
    if (bucket != null) {
      values.put("source", bucket.url());
      if (bucket.endpoint() != null) {
        values.put("endpoint", bucket.endpoint());
      }
      if (bucket.anonymous()) {
        values.put("access-key", Access.ANONYMOUS);
      }
    }
    if (servers.contains(Server.REDIS)) {
      String password = random.get();
      values.put(Server.REDIS.key, "redis://:" + password + "@" + address(Server.REDIS) + "/1");
      values.put(Server.REDIS.file, "requirepass " + password + "\n");
    }
    if (servers.contains(Server.S3)) {
      String accessKey = random.get();
      String secretKey = random.get();
      values.putAll(
          Map.of(
              "storage",
              "s3",
              Server.S3.key,
              "http://" + address(Server.S3) + "/larder",
              "access-key",
              accessKey,
              "secret-key",
              secretKey,
              SIGNING_KEY,
              random.get()));
      values.put(
          Server.S3.file,
          Json.write(
              Map.of(
                  "identities",
                  List.of(
                      Map.of(
                          "name",
                          "larder",
                          "actions",
                          List.of("Admin", "Read", "Write", "List"),
                          "credentials",
                          List.of(Map.of("accessKey", accessKey, "secretKey", secretKey)))))));
    }
    return new SecretBuilder()
        .withMetadata(unowned(fileSystem.embeddedSecretName(), labels()))
        .withStringData(values)
        .build();
  }

  Service service(Server server) {
    return new ServiceBuilder()
        .withMetadata(unowned(name(server), labels(server)))
        .withNewSpec()
        .withSelector(labels(server))
        .addNewPort()
        .withPort(server.port)
        .withProtocol("TCP")
        .endPort()
        .endSpec()
        .build();
  }

  /**
   * Returns a server's StatefulSet, whose pod {@link EmbeddedServers} updates. Without a
   * StorageClass it keeps its data in an emptyDir.
   *
   * @param secretUid goes into the pod template, so that the server restarts if its Secret is
   *     recreated
   */
  public StatefulSet statefulSet(Server server, Optional<String> storageClass, String secretUid) {
    FileSystem.Embedded wanted = fileSystem.getSpec().embedded();
    PodSpecBuilder pod =
        installation
            .pods()
            .pod(container(server))
            .addNewVolume()
            .withName("config")
            .withNewSecret()
            .withSecretName(fileSystem.embeddedSecretName())
            .withDefaultMode(0440)
            .addNewItem()
            .withKey(server.file)
            .withPath(server.file)
            .endItem()
            .endSecret()
            .endVolume();
    if (storageClass.isEmpty()) {
      pod.addNewVolume().withName(DATA).withNewEmptyDir().endEmptyDir().endVolume();
    }
    Optional<PersistentVolumeClaim> claim =
        storageClass.map(
            name ->
                new PersistentVolumeClaimBuilder()
                    .withNewMetadata()
                    .withName(DATA)
                    .endMetadata()
                    .withNewSpec()
                    .withStorageClassName(name)
                    .withAccessModes("ReadWriteOnce")
                    .withNewResources()
                    .addToRequests(
                        "storage",
                        new Quantity(
                            server == Server.REDIS
                                ? requireNonNull(wanted).metadataSize()
                                : requireNonNull(wanted).storeSize()))
                    .endResources()
                    .endSpec()
                    .build());
    PodTemplateSpec template =
        installation.templateWithoutAdditions(
            new ObjectMetaBuilder()
                .withLabels(labels(server))
                .addToAnnotations(Api.GROUP + "/secret-uid", secretUid)
                .build(),
            pod.build(),
            fileSystem.getSpec().pod());
    if (losesDataWithPod(storageClass)) {
      KEEP_NODE.forEach(template.getMetadata().getAnnotations()::putIfAbsent);
    }
    return new StatefulSetBuilder()
        .withMetadata(unowned(name(server), labels(server)))
        .withNewSpec()
        .withReplicas(1)
        .withServiceName(name(server))
        .withNewSelector()
        .withMatchLabels(labels(server))
        .endSelector()
        .withNewUpdateStrategy()
        .withType("OnDelete")
        .endUpdateStrategy()
        .withNewPersistentVolumeClaimRetentionPolicy()
        .withWhenDeleted(
            wanted != null && wanted.deletionPolicy() == FileSystem.DeletionPolicy.DELETE
                ? "Delete"
                : "Retain")
        .withWhenScaled("Retain")
        .endPersistentVolumeClaimRetentionPolicy()
        .withVolumeClaimTemplates(claim.stream().toList())
        .withTemplate(PodRevision.addTo(template, /* isDaemonSet= */ false, ""))
        .endSpec()
        .build();
  }

  /** Whether a server's pod holds the only copy of a volume's data. */
  boolean losesDataWithPod(Optional<String> storageClass) {
    return storageClass.isEmpty() && !fileSystem.showsBucket();
  }

  private Container container(Server server) {
    Installation.Server settings =
        server == Server.REDIS ? installation.embedded().redis() : installation.embedded().store();
    String config = CONFIG_PATH + "/" + server.file;
    ContainerBuilder container =
        installation
            .pods()
            .container(
                "server", server == Server.REDIS ? redisArguments(config) : storeArguments(config))
            .withEnv(List.of())
            .withImage(settings.image())
            .withImagePullPolicy(installation.embedded().pullPolicy())
            .withCommand(settings.command())
            .withWorkingDir("/data")
            .withResources(settings.resources())
            .addToVolumeMounts(
                PodDefaults.mount(DATA, "/data"), PodDefaults.mount("config", CONFIG_PATH))
            .withNewReadinessProbe()
            .withNewTcpSocket()
            .withNewPort(server.port)
            .endTcpSocket()
            .withPeriodSeconds(2)
            .endReadinessProbe();
    if (server == Server.S3) {
      // SeaweedFS opens a gRPC port beside the S3 port. With this key, it accepts only signed calls
      // there.
      container
          .addNewEnv()
          .withName("WEED_JWT_FILER_SIGNING_KEY")
          .withNewValueFrom()
          .withNewSecretKeyRef(SIGNING_KEY, fileSystem.embeddedSecretName(), false)
          .endValueFrom()
          .endEnv();
    }
    return container.build();
  }

  private List<String> redisArguments(String config) {
    return List.of(
        config,
        "--dir",
        "/data",
        "--appendonly",
        "yes",
        "--appendfsync",
        fileSystem.showsBucket() ? "no" : "always",
        "--save",
        "",
        "--maxmemory-policy",
        "noeviction");
  }

  /** SeaweedFS's other ports require no credentials, so they listen only on loopback. */
  private static List<String> storeArguments(String config) {
    return List.of(
        "server",
        "-dir=/data",
        "-ip=127.0.0.1",
        "-ip.bind=127.0.0.1",
        "-master.telemetry=false",
        "-master.volumeSizeLimitMB=4096",
        "-master.electionTimeout=1s",
        "-volume.max=10000",
        "-volume.minFreeSpace=100MiB",
        "-volume.preStopSeconds=0",
        "-s3",
        "-s3.config=" + config,
        "-s3.ip.bind=0.0.0.0",
        "-s3.port=" + Server.S3.port,
        "-s3.port.iceberg=0");
  }
}
