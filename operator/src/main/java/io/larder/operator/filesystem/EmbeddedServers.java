package io.larder.operator.filesystem;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.Hashing;
import io.larder.config.Access;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.PodTrouble;
import io.larder.operator.common.Applier;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.References;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Keeps a FileSystem's own servers as its {@link EmbeddedModel} says. What they are, and where
 * their data lies, is settled once.
 */
public record EmbeddedServers(KubernetesClient client, Applier applier, EmbeddedModel model) {
  private static final String DURABLE = "Durable";

  /** {@code waiting} is empty once they all run. */
  public record State(Optional<ConditionSpec> waiting, ConditionSpec durability) {}

  /** Makes the Secret, and no server. */
  Secret secret() {
    if (!model.fileSystem().isMarkedForDeletion()
        && Applier.find(client, model.marker()).isEmpty()) {
      client.resource(model.marker()).create();
    }
    return Applier.find(client, model.secret(Set.of(), () -> ""))
        .orElseGet(
            () ->
                client
                    .resource(model.secret(missingParts(), () -> Hashing.randomHex(20)))
                    .create());
  }

  public State converge() {
    Secret secret = secret();
    boolean isRunning = true;
    boolean isDurable = true;
    for (EmbeddedModel.Part part : EmbeddedModel.Part.values()) {
      if (secret.getData().containsKey(part.key)) {
        Optional<String> storageClass =
            model.fileSystem().showsBucket() ? Optional.empty() : storageClassOf(part);
        applier.apply(client, model.service(part));
        StatefulSet set =
            applier.apply(
                client, model.statefulSet(part, storageClass, secret.getMetadata().getUid()));
        isRunning &=
            set.getStatus() != null && Objects.equals(set.getStatus().getReadyReplicas(), 1);
        isDurable &= storageClass.isPresent();
      }
    }
    return new State(
        isRunning
            ? Optional.empty()
            : Optional.of(
                ConditionSpec.waiting(
                    "ServersStarting",
                    "the embedded servers are not running yet"
                        + PodTrouble.among(
                                References.pods(client, model.fileSystem(), model.labels()))
                            .map(why -> "; " + why)
                            .orElse(""))),
        isDurable
            ? new ConditionSpec(
                DURABLE, true, "Claims", "the embedded servers keep their data in claims", false)
            : new ConditionSpec(
                DURABLE,
                false,
                "EmptyDir",
                "the cluster had no default StorageClass, so all data is lost with the embedded"
                    + " servers' pods, or with this resource",
                true));
  }

  /** Ends them with their FileSystem, unless its deletion asks to orphan them. */
  void remove() {
    if (model.fileSystem().hasFinalizer("orphan")
        || Applier.find(client, model.marker())
            .filter(marker -> marker.getMetadata().getOwnerReferences().isEmpty())
            .isPresent()) {
      return;
    }
    for (EmbeddedModel.Part part : EmbeddedModel.Part.values()) {
      Applier.delete(client, model.statefulSet(part, Optional.empty(), ""));
      Applier.delete(client, model.service(part));
    }
    Applier.delete(client, model.secret(Set.of(), () -> ""));
  }

  private Set<EmbeddedModel.Part> missingParts() {
    FileSystem fileSystem = model.fileSystem();
    List<String> names = fileSystem.secretNames();
    Map<String, String> given =
        Access.of(fileSystem.readSecrets(client, names.subList(0, names.size() - 1)), true)
            .reveal();
    return Arrays.stream(EmbeddedModel.Part.values())
        .filter(part -> part == EmbeddedModel.Part.REDIS || !fileSystem.showsBucket())
        .filter(part -> given.getOrDefault(part.key, "").isEmpty())
        .collect(Collectors.toSet());
  }

  /**
   * That of the server as it is, or of a claim that an earlier one left, before any that could be
   * chosen now.
   */
  private Optional<String> storageClassOf(EmbeddedModel.Part part) {
    Optional<StatefulSet> running =
        Applier.find(client, model.statefulSet(part, Optional.empty(), ""));
    if (running.isPresent()) {
      return running.get().getSpec().getVolumeClaimTemplates().stream()
          .findFirst()
          .map(EmbeddedServers::classOf);
    }
    return Optional.ofNullable(
            client
                .persistentVolumeClaims()
                .inNamespace(model.fileSystem().getMetadata().getNamespace())
                .withName(model.claimName(part))
                .get())
        .map(EmbeddedServers::classOf)
        .or(
            () ->
                Optional.ofNullable(
                    requireNonNull(model.fileSystem().getSpec().embedded()).storageClassName()))
        .or(this::defaultClass);
  }

  private static String classOf(PersistentVolumeClaim claim) {
    return requireNonNullElse(claim.getSpec().getStorageClassName(), "");
  }

  /**
   * The newest, as Kubernetes would choose. One of Larder's own could be waiting for these very
   * servers.
   */
  private Optional<String> defaultClass() {
    return client.storage().v1().storageClasses().list().getItems().stream()
        .filter(found -> !Api.DRIVER.equals(found.getProvisioner()))
        .map(StorageClass::getMetadata)
        .filter(
            about ->
                "true"
                    .equals(
                        about.getAnnotations().get("storageclass.kubernetes.io/is-default-class")))
        .max(Comparator.comparing(ObjectMeta::getCreationTimestamp))
        .map(ObjectMeta::getName);
  }
}
