package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Event;
import io.fabric8.kubernetes.api.model.EventBuilder;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectReference;
import io.fabric8.kubernetes.api.model.ObjectReferenceBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/**
 * Records Kubernetes events. If an event cannot be recorded, that is logged and the caller
 * continues.
 */
public record Events(KubernetesClient client, String component, @Nullable String host) {
  private static final int MAX_MESSAGE_CHARS = 1000;

  public static ObjectReference reference(HasMetadata resource) {
    ObjectMeta metadata = resource.getMetadata();
    return reference(
        resource.getApiVersion(),
        resource.getKind(),
        metadata.getNamespace(),
        metadata.getName(),
        metadata.getUid());
  }

  public static ObjectReference reference(
      String apiVersion, String kind, String namespace, String name, String uid) {
    return new ObjectReferenceBuilder()
        .withApiVersion(apiVersion)
        .withKind(kind)
        .withNamespace(namespace)
        .withName(name)
        .withUid(uid)
        .build();
  }

  /** Records an event that happens now, by the machine's clock. */
  public void record(ObjectReference subject, boolean isWarning, String reason, String message) {
    record(Environment.SYSTEM.now(), subject, isWarning, reason, message);
  }

  public void record(
      Instant time, ObjectReference subject, boolean isWarning, String reason, String message) {
    String now = time.truncatedTo(ChronoUnit.SECONDS).toString();
    Event event =
        new EventBuilder()
            .withNewMetadata()
            .withGenerateName("larder-")
            // The events of a Node, which has no namespace, belong in the default one.
            .withNamespace(requireNonNullElse(subject.getNamespace(), "default"))
            .endMetadata()
            .withInvolvedObject(subject)
            .withType(isWarning ? "Warning" : "Normal")
            .withReason(reason)
            .withMessage(message.substring(0, Math.min(message.length(), MAX_MESSAGE_CHARS)))
            .withNewSource(component, host)
            .withFirstTimestamp(now)
            .withLastTimestamp(now)
            .withCount(1)
            .build();
    try {
      client.resource(event).create();
    } catch (KubernetesClientException e) {
      LoggerFactory.getLogger(Events.class)
          .warn("cannot record an event: {}", LarderException.describe(e));
    }
  }
}
