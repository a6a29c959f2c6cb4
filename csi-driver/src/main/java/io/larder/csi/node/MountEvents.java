package io.larder.csi.node;

import io.fabric8.kubernetes.api.model.ObjectReference;
import io.fabric8.kubernetes.api.model.ObjectReferenceBuilder;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import io.larder.crds.Events;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.volume.BoundClaim;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Records Kubernetes events about a mount where its users will look: on its FileSystem, and on the
 * pods that use it. Events are sent in the background, so callers never wait for the API server.
 */
public final class MountEvents {
  private static final Logger LOG = LoggerFactory.getLogger(MountEvents.class);
  private static final int MAX_QUEUED = 1000;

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

  void record(MountDirectory directory, MountSpec spec, MountEventKind kind, String what) {
    String message = describe(directory, what);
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
    recordOnPods(directory, kind, message);
  }

  /** Records an event about a mount whose FileSystem is not known, on the Node instead. */
  void recordOnNode(MountDirectory directory, MountEventKind kind, String what) {
    String message = describe(directory, what);
    LOG.warn(message);
    // The kubelet too gives a Node's name as its UID, and kubectl describe looks for that.
    send(
        new ObjectReferenceBuilder()
            .withApiVersion("v1")
            .withKind("Node")
            .withName(events.host())
            .withUid(events.host())
            .build(),
        kind,
        message);
    recordOnPods(directory, kind, message);
  }

  String describe(MountDirectory directory, String what) {
    return "the mount " + directory.name() + " on " + events.host() + " " + what;
  }

  private void recordOnPods(MountDirectory directory, MountEventKind kind, String message) {
    new BindRecords(mounter, directory).workloads().forEach(pod -> record(pod, kind, message));
  }

  void record(Workload pod, MountEventKind kind, String message) {
    send(Events.reference("v1", "Pod", pod.namespace(), pod.name(), pod.uid()), kind, message);
  }

  void record(BoundClaim claim, MountEventKind kind, String message) {
    LOG.info("the claim {}: {}", claim.forServer().qualifiedName(), message);
    send(
        Events.reference(
            "v1", "PersistentVolumeClaim", claim.namespace(), claim.name(), claim.uid()),
        kind,
        message);
  }

  private void send(ObjectReference subject, MountEventKind kind, String message) {
    sender.offer(() -> events.record(env.now(), subject, kind.isWarning(), kind.reason(), message));
  }
}
