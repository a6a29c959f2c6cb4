package io.larder.fuse.claims;

import io.larder.handover.claims.CallerIdentity;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** A calling thread at one moment, and the node plugin's answer about it, which may come later. */
public final class Caller {
  final int thread;
  final long askedNanos;
  final CompletableFuture<CallerIdentity> answer = new CompletableFuture<>();

  /** Takes the place of an answer that does not come, or that names no claim. */
  private final CallerIdentity earlier;

  Caller(int thread, long askedNanos, CallerIdentity earlier) {
    this.thread = thread;
    this.askedNanos = askedNanos;
    this.earlier = earlier;
  }

  static Caller known(CallerIdentity identity) {
    var caller = new Caller(0, 0, identity);
    caller.giveUp();
    return caller;
  }

  void setAnswer(CallerIdentity identity) {
    answer.complete(identity.claims().isEmpty() && identity.pod().isEmpty() ? earlier : identity);
  }

  void giveUp() {
    answer.complete(earlier);
  }

  /** Returns null while the answer is awaited. */
  @Nullable CallerIdentity identity() {
    return answer.getNow(null);
  }

  boolean isKnownToHaveNoClaim() {
    CallerIdentity identity = identity();
    return identity != null && identity.claims().isEmpty();
  }
}
