package io.larder.csi.node;

import io.fabric8.kubernetes.api.model.ObjectReference;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import io.larder.crds.Events;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells of a mount where its users look: on its FileSystem, and on the pods that use it. Nothing
 * waits for the API server here.
 */
public final class MountEvents {
  private static final Logger LOG = LoggerFactory.getLogger(MountEvents.class);
  private static final int MAX_QUEUED = 1000;

  /** By their names as reasons. */
  public enum Kind {
    SERVER_LOST("ServerLost", "Warning"),
    SERVER_FROZEN("ServerFrozen", "Warning"),
    SERVER_REPLACED("ServerReplaced", "Normal"),
    UPGRADE_FAILED("UpgradeFailed", "Warning"),
    DEGRADED("Degraded", "Warning"),
    RECOVERED("Recovered", "Normal"),
    MOUNT_LOST("MountLost", "Warning"),
    IGNORED_OPTIONS("IgnoredOptions", "Warning");

    private final String reason;
    private final String type;

    Kind(String reason, String type) {
      this.reason = reason;
      this.type = type;
    }
  }

  private final Environment env;
  private final Mounter mounter;
  private final Events events;
  private final BoundedExecutor sender;

  MountEvents(Environment env, Mounter mounter, Events events) {
    this.env = env;
    this.mounter = mounter;
    this.events = events;
    this.sender = new BoundedExecutor(env, "events", 1, MAX_QUEUED);
  }

  void tell(MountDirectory directory, MountSpec spec, Kind kind, String what) {
    String message = "the mount " + directory.name() + " on " + events.host() + " " + what;
    LOG.info(message);
    send(
        Events.reference(
            Api.GROUP + "/" + Api.VERSION,
            "FileSystem",
            spec.namespace(),
            spec.fileSystem(),
            spec.uid()),
        kind,
        message);
    directory.workloads(mounter.table()).forEach(pod -> tell(pod, kind, message));
  }

  void tell(Workload pod, Kind kind, String message) {
    send(Events.reference("v1", "Pod", pod.namespace(), pod.name(), pod.uid()), kind, message);
  }

  private void send(ObjectReference subject, Kind kind, String message) {
    sender.offer(
        () -> events.record(env.now(), subject, kind.type.equals("Warning"), kind.reason, message));
  }
}
