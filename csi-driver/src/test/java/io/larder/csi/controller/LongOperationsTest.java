package io.larder.csi.controller;

import static org.assertj.core.api.Assertions.assertThat;

import io.grpc.Status;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.csi.InProcessDriver;
import io.larder.testkit.Await;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

class LongOperationsTest {
  private final LongOperations operations =
      new LongOperations(Environment.SYSTEM, Duration.ofMillis(20));
  private final CompletableFuture<String> end = new CompletableFuture<>();
  private final AtomicInteger starts = new AtomicInteger();

  private String call() {
    return InProcessDriver.outcome(
        () ->
            operations.run(
                "key",
                progress -> {
                  progress.accept(7);
                  return starts.incrementAndGet() == 1 ? Threads.join(end) : "found";
                }));
  }

  private String firstOutcomeOtherThanAborted() {
    return Await.await().until(this::call, outcome -> !outcome.startsWith("ABORTED"));
  }

  @Test
  void callsThatTimeOutShareOneOperationAndSayHowFarItIs() {
    Await.await()
        .until(
            this::call,
            "ABORTED: the operation is still under way, and has copied 7 files so far"::equals);
    assertThat(call()).startsWith("ABORTED");
    assertThat(starts).hasValue(1);

    end.complete("made");

    assertThat(firstOutcomeOtherThanAborted()).isEqualTo("OK");
  }

  @Test
  void aFailureBetweenTwoCallsIsReportedOnce() {
    assertThat(call()).startsWith("ABORTED");

    end.completeExceptionally(Status.OUT_OF_RANGE.withDescription("full").asRuntimeException());

    assertThat(firstOutcomeOtherThanAborted()).isEqualTo("OUT_OF_RANGE: full");
    assertThat(firstOutcomeOtherThanAborted()).isEqualTo("OK");
  }
}
