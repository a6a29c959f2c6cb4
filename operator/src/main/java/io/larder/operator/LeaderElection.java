package io.larder.operator;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.extended.leaderelection.LeaderCallbacks;
import io.fabric8.kubernetes.client.extended.leaderelection.resourcelock.LeaderElectionRecord;
import io.fabric8.kubernetes.client.extended.leaderelection.resourcelock.LeaseLock;
import io.javaoperatorsdk.operator.api.config.LeaderElectionConfiguration;
import io.larder.operator.common.ConditionSpec;
import java.time.Duration;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.ZonedDateTime;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Configures the SDK's leader election, and tracks whether this replica leads.
 *
 * <p>The name and the namespace of the Lease must never change. During an upgrade they are what
 * keeps an old and a new replica from leading at the same time.
 */
final class LeaderElection {
  private static final Logger LOG = LoggerFactory.getLogger(LeaderElection.class);
  private static final String LEASE_NAME = "larder-operator";
  private static final Duration LEASE_DURATION = Duration.ofSeconds(25);
  private static final Duration RENEW_DEADLINE = Duration.ofSeconds(20);
  private static final Duration RETRY_PERIOD = Duration.ofSeconds(3);

  private final String namespace;
  private final String podName;
  private volatile boolean isLeader;

  LeaderElection(String namespace, String podName) {
    this.namespace = namespace;
    this.podName = podName;
  }

  /**
   * The SDK is told not to exit by itself. It would call {@link System#exit} also when it is
   * stopped from a shutdown hook, where that call blocks for ever.
   */
  LeaderElectionConfiguration configuration(Runnable onLeadershipLost) {
    var callbacks =
        new LeaderCallbacks(
            () -> isLeader = true,
            () -> {
              isLeader = false;
              onLeadershipLost.run();
            },
            _ -> {});
    return new LeaderElectionConfiguration(
        LEASE_NAME,
        namespace,
        LEASE_DURATION,
        RENEW_DEADLINE,
        RETRY_PERIOD,
        podName,
        callbacks,
        /* exitOnStopLeading= */ false);
  }

  boolean isLeader() {
    return isLeader;
  }

  /**
   * Gives up the Lease if this replica holds it, so that another one can lead at once. The SDK only
   * lets it expire, which would pause all reconciliation for 25 seconds in every rollout.
   */
  void release(KubernetesClient client, Instant now) {
    var lock = new LeaseLock(namespace, LEASE_NAME, podName);
    try {
      LeaderElectionRecord lease = lock.get(client);
      if (lease != null && podName.equals(lease.getHolderIdentity())) {
        ZonedDateTime time = now.atZone(ZoneOffset.UTC);
        lock.update(
            client,
            new LeaderElectionRecord(
                "", Duration.ofSeconds(1), time, time, lease.getLeaderTransitions()));
      }
    } catch (KubernetesClientException e) {
      LOG.warn(
          "cannot release the Lease, which will expire instead: {}",
          ConditionSpec.broken(e).message());
    }
  }
}
