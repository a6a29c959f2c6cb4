package io.larder.handover;

import io.larder.base.Json;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.IntConsumer;

/** The {@code CHECK} requests that one server has not answered yet. */
final class PendingChecks {
  private final Map<Integer, CompletableFuture<CheckResult>> results = new ConcurrentHashMap<>();
  private final AtomicInteger lastNumber = new AtomicInteger();

  /**
   * Sends a request with a new number. It is forgotten when the result is complete or cancelled.
   */
  CompletableFuture<CheckResult> begin(IntConsumer send) {
    int number = lastNumber.incrementAndGet();
    var result = new CompletableFuture<CheckResult>();
    results.put(number, result);
    var _ = result.whenComplete((_, _) -> results.remove(number));
    send.accept(number);
    return result;
  }

  void onReply(String body) {
    CheckResult.Reply reply = Json.read(body, CheckResult.Reply.class, "the result of a check");
    Optional.ofNullable(results.get(reply.request()))
        .ifPresent(result -> result.complete(reply.result()));
  }

  void onDisconnected() {
    results.values().forEach(result -> result.complete(unanswered()));
  }

  static CheckResult unanswered() {
    return new CheckResult(CheckResult.Verdict.UNANSWERED, "its server has exited");
  }
}
