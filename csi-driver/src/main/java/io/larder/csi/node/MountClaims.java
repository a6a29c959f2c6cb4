package io.larder.csi.node;

import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.csi.volume.BoundClaim;
import io.larder.handover.MountStatus;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds out which claims one mount serves, and lists them in an annotation of its pod. The kubelet
 * names only the pod and the PersistentVolume, so each claim is read from the API server. No pod
 * fails to start for that: a failed look-up is repeated later.
 */
final class MountClaims {
  private static final Logger LOG = LoggerFactory.getLogger(MountClaims.class);
  private static final Duration FIRST_PAUSE = Duration.ofSeconds(5);
  private static final Duration MAX_PAUSE = Duration.ofMinutes(5);
  private static final int MAX_ANNOTATED = 32;

  private final NodeContext context;
  private final String mountName;
  private final BindRecords binds;
  private final RetrySchedule lookups;
  private final RetrySchedule patches;

  private String annotatedPod = "";
  private String annotation = "";

  MountClaims(NodeContext context, String mountName, BindRecords binds) {
    this.context = context;
    this.mountName = mountName;
    this.binds = binds;
    this.lookups = new RetrySchedule(context.env(), FIRST_PAUSE, MAX_PAUSE);
    this.patches = new RetrySchedule(context.env(), FIRST_PAUSE, MAX_PAUSE);
  }

  /** Looks up the claim of a new bind mount, before its pod starts. Any thread may call this. */
  void onBound(Path target) {
    BoundClaim.volumeNameAt(target.toString()).ifPresent(this::lookUp);
  }

  /** Returns false if the API server or the disk has failed. */
  private boolean lookUp(String volumeName) {
    try {
      Optional<BoundClaim> claim = BoundClaim.find(context.resources().client(), volumeName);
      if (claim.isPresent()) {
        binds.setClaim(volumeName, claim.get());
      }
      return true;
    } catch (IOException | KubernetesClientException e) {
      LOG.warn(
          "cannot find the claim of the volume {}: {}", volumeName, LarderException.describe(e));
      return false;
    }
  }

  /** Does what is due. Only the mount's own thread calls this. */
  void reconcile(MountStatus status) {
    binds.forgetUnmounted();
    List<String> unknown = binds.volumesWithoutClaim();
    if (unknown.isEmpty()) {
      lookups.reset();
    } else if (lookups.isDue()) {
      lookups.postpone();
      // In an outage each look-up may take long, and the mount's thread has other work.
      var _ = unknown.stream().allMatch(this::lookUp);
    }
    status.responsiveServer().ifPresent(server -> annotate(server.report().host()));
  }

  private void annotate(String pod) {
    String wanted = describe();
    if (wanted.equals(pod.equals(annotatedPod) ? annotation : "") || !patches.isDue()) {
      return;
    }
    try {
      context.pods().annotateClaims(mountName, wanted);
      annotatedPod = pod;
      annotation = wanted;
      patches.reset();
    } catch (KubernetesClientException e) {
      LOG.warn("cannot annotate the pod {}: {}", pod, LarderException.describe(e));
    }
    patches.postpone();
  }

  /** Returns a list such as "ml/data, vision/images, and 3 more". */
  private String describe() {
    List<String> names =
        binds.all().stream()
            .flatMap(bind -> bind.claim().stream())
            .map(claim -> claim.forServer().qualifiedName())
            .distinct()
            .sorted()
            .toList();
    return names.stream().limit(MAX_ANNOTATED).collect(Collectors.joining(", "))
        + (names.size() > MAX_ANNOTATED ? ", and " + (names.size() - MAX_ANNOTATED) + " more" : "");
  }
}
