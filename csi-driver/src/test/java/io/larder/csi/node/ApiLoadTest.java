package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Counts all of a node's requests to the API server while something is wrong for ten minutes. */
@Tag("slow")
class ApiLoadTest {
  private static final Duration OUTAGE = ofMinutes(10);

  /** The FileSystem and its Secret are each read every 45 to 60 s. */
  private static final int RENEWALS = 2 * 14;

  /** A list and a patch of the mount's pods, and events on the FileSystem and on one pod. */
  private static final int REPORT = 4;

  @AutoClose private final TestNode node = new TestNode();

  private List<FakeFdStore.Server> threeMounts() {
    return Stream.of(1, 2, 3)
        .map(i -> node.publishWithServer(node.request("job" + i, "cache-size=" + i)))
        .toList();
  }

  private List<String> requestsInOutage(Runnable begin) {
    return node.api.requestsDuring(
        () -> {
          begin.run();
          node.clock.advance(OUTAGE);
        });
  }

  @Test
  void anOutageCostsOneReportForEachMountAndNoExtraReads() {
    List<FakeFdStore.Server> servers = threeMounts();

    assertThat(
            requestsInOutage(
                () ->
                    servers.forEach(
                        server -> server.reportDegraded("cannot reach Redis: Connection refused"))))
        .hasSizeBetween(3 * REPORT + 2 * 9, 3 * REPORT + RENEWALS);
  }

  @Test
  void aRefusedKeyIsReadAgainOnceForAllMountsAndAtLeastEvery30Seconds() {
    List<FakeFdStore.Server> servers = threeMounts();

    assertThat(
            requestsInOutage(
                () ->
                    servers.forEach(
                        server ->
                            server.reportDegraded("S3 refused the access key or secret key"))))
        .hasSizeLessThanOrEqualTo(3 * REPORT + RENEWALS + 30);

    for (String key : List.of("second", "third", "fourth")) {
      node.setSecretKey(key);
      node.clock.advance(ofSeconds(32));
      assertThat(servers)
          .extracting(server -> server.assignment.access().reveal().get("secret-key"))
          .containsOnly(key);
    }
  }

  @Test
  void aMountWhoseHealthKeepsChangingReportsEverLessOften() {
    FakeFdStore.Server server = node.publishWithServer(node.request("job"));

    List<String> requests =
        node.api.requestsDuring(
            () -> {
              for (int step = 0; step < OUTAGE.toSeconds() / 3; step++) {
                server.reportDegraded(step % 3 == 2 ? "" : "timeout " + step);
                node.clock.advance(ofSeconds(3));
              }
            });

    assertThat(requests).hasSizeLessThanOrEqualTo(2 * 10 * REPORT + RENEWALS);
    assertThat(node.api.events("job").getFirst()).endsWith("timeout 0");
  }

  @Test
  void aRefusedPodOfAMountInUseIsTriedAtMostEvery11Seconds() {
    FakeFdStore.Server server = node.publishWithServer(node.request("job"));

    node.api.whileRefusing(
        Pod.class,
        "denied by policy",
        () -> {
          List<String> requests = requestsInOutage(server::exit);
          assertThat(requests)
              .filteredOn(request -> request.matches("POST .*/pods"))
              .hasSizeBetween(35, 58);
          assertThat(requests).hasSizeLessThanOrEqualTo(3 * 58 + 4 + RENEWALS);
        });
  }

  @Test
  void aPodThatOnlyUploadsIsTriedAboutEveryTwoMinutes() throws IOException {
    node.publishWithServer(node.request("job", "writeback"));
    node.stageBlock(TestNode.UUID);

    node.api.whileRefusing(
        Pod.class,
        "denied by policy",
        () ->
            assertThat(requestsInOutage(node::reboot))
                .filteredOn(request -> request.matches("POST .*/pods"))
                .hasSizeBetween(8, 14));
  }

  @Test
  void aPodThatStaysPendingIsAskedForEvery15Seconds() {
    FakeFdStore.Server server = node.publishWithServer(node.request("job"));

    assertThat(requestsInOutage(server::exit)).hasSizeLessThanOrEqualTo(60 + RENEWALS);
  }

  @Test
  void anApiServerThatRefusesEverythingIsAskedEverLessOften() {
    FakeFdStore.Server server = node.publishWithServer(node.request("job"));

    node.api.whileForbidden(
        ".*",
        () ->
            assertThat(requestsInOutage(() -> server.reportDegraded("cannot reach Redis")))
                .hasSizeLessThanOrEqualTo(58 + RENEWALS));
  }
}
