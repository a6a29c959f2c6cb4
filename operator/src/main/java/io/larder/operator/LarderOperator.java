package io.larder.operator;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientBuilder;
import io.fabric8.kubernetes.client.extended.leaderelection.LeaderCallbacks;
import io.fabric8.kubernetes.client.extended.leaderelection.LeaderElectionConfigBuilder;
import io.fabric8.kubernetes.client.extended.leaderelection.resourcelock.LeaseLock;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.HttpEndpoint;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.crds.Installation;
import java.time.Duration;
import java.util.Deque;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.CountDownLatch;

/**
 * The operator's process. Of its replicas one leads, and the others watch nothing until they do.
 */
public final class LarderOperator {

  private static final Duration LEASE = Duration.ofSeconds(25);
  private static final Duration RENEW_WITHIN = Duration.ofSeconds(20);
  private static final Duration RENEW_EVERY = Duration.ofSeconds(3);

  private final KubernetesClient client = new KubernetesClientBuilder().build();
  private final Installation installation = Installation.fromEnvironment();
  private final Metrics metrics = new Metrics();
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();
  private final CountDownLatch elected = new CountDownLatch(1);
  private volatile boolean isEnding;

  private LarderOperator() {}

  public static void main(String[] arguments) throws InterruptedException {
    try {
      new LarderOperator().run();
    } catch (RuntimeException e) {
      System.err.println("larder: the operator cannot start: " + LarderException.describe(e));
      System.exit(1);
    }
  }

  private void run() throws InterruptedException {
    metrics.gauge(Metric.OPERATOR_LEADER, () -> 1 - elected.getCount());
    HttpEndpoint.start(Installation.HTTP_PORT, metrics);
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  isEnding = true;
                  closers.forEach(Runnable::run);
                }));
    CompletableFuture<?> election =
        client
            .leaderElector()
            .withConfig(
                new LeaderElectionConfigBuilder()
                    .withName("larder-operator")
                    .withLock(
                        new LeaseLock(
                            installation.namespace(),
                            "larder-operator",
                            Installation.setting("LARDER_POD_NAME")))
                    .withLeaseDuration(LEASE)
                    .withRenewDeadline(RENEW_WITHIN)
                    .withRetryPeriod(RENEW_EVERY)
                    .withReleaseOnCancel(true)
                    .withLeaderCallbacks(
                        new LeaderCallbacks(
                            elected::countDown, () -> giveUp("its lease has run out"), _ -> {}))
                    .build())
            .build()
            .start();
    closers.push(() -> election.cancel(true));
    elected.await();
    closers.push(
        new Controllers(Environment.SYSTEM, client, installation, metrics, this::giveUp)::close);
    Thread.currentThread().join();
  }

  /** At once, since another replica may be about to lead. The kubelet starts this one again. */
  private void giveUp(String why) {
    if (!isEnding) {
      System.err.println("larder: the operator restarts, as " + why);
      Runtime.getRuntime().halt(1);
    }
  }
}
