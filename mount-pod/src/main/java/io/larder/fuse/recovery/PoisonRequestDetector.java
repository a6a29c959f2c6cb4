package io.larder.fuse.recovery;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.os.Errno;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds a request that crashes every server, so that it alone fails and the mount survives.
 *
 * <p>After a crash, the requests that were open are repeated one at a time, before any new one. If
 * the server crashes again, the request that was running has now crashed two servers, and gets EIO.
 * A server that was killed from outside does not count.
 *
 * <p>However the server ended, the requests that it left half done come first. They take their
 * locks again before any other request can see half of a bucket's rename.
 */
public final class PoisonRequestDetector {
  private static final Logger LOG = LoggerFactory.getLogger(PoisonRequestDetector.class);

  /**
   * After this long the rest run together, as one may be waiting for another, or for an outage to
   * end.
   */
  private static final Duration ALONE_FOR = Duration.ofSeconds(10);

  /**
   * A request that was open during this many crashes fails too. This catches one that takes too
   * long to crash a server while it runs alone.
   */
  private static final int MAX_CRASHES = 4;

  /**
   * A half-done request has its locks long before this, and the others then wait only for those.
   */
  private static final Duration HEAD_START = Duration.ofSeconds(1);

  private final Environment env;
  private final CompletableFuture<Boolean> halfDoneEnd;
  private final List<FuseRequest> suspects;
  private final Map<Long, CompletableFuture<Boolean>> turns = new HashMap<>();
  private final Map<Long, CompletableFuture<Boolean>> answers = new HashMap<>();
  private final CompletableFuture<Boolean> over = new CompletableFuture<>();

  /** Replies with EIO to those of the last server's {@code open} requests that are to blame. */
  public PoisonRequestDetector(
      Environment env,
      List<FuseRequest> open,
      boolean hasCrashed,
      Predicate<FuseRequest> isHalfDone,
      Responder responder) {
    this.env = env;
    for (FuseRequest request : open) {
      if (hasCrashed && (request.wasAlone() || request.countCrash() >= MAX_CRASHES)) {
        LOG.error(
            "EIO for inode {}, as operation {} has crashed the server more than once",
            request.inode(),
            request.opcode());
        responder.sendError(request, Errno.EIO);
        request.markAnswered();
      }
      request.markAlone(false);
    }
    List<FuseRequest> halfDone =
        open.stream().filter(FuseRequest::isOpen).filter(isHalfDone).toList();
    this.suspects =
        open.stream()
            .filter(request -> hasCrashed && request.isOpen() && !halfDone.contains(request))
            .sorted(Comparator.comparingLong(FuseRequest::unique))
            .toList();
    for (FuseRequest request : halfDone) {
      turns.put(request.unique(), CompletableFuture.completedFuture(true));
      answers.put(request.unique(), new CompletableFuture<>());
    }
    this.halfDoneEnd =
        CompletableFuture.allOf(answers.values().toArray(CompletableFuture[]::new))
            .thenApply(_ -> true);
    for (FuseRequest suspect : suspects) {
      turns.put(suspect.unique(), new CompletableFuture<>());
      answers.put(suspect.unique(), new CompletableFuture<>());
    }
  }

  public void start() {
    if (turns.isEmpty()) {
      over.complete(true);
    } else {
      env.start("replay-requests", this::giveTurns);
    }
  }

  private void giveTurns() {
    var _ = Threads.join(env.completeOnTimeout(halfDoneEnd, false, HEAD_START));
    long deadline = env.nanoTime() + ALONE_FOR.toNanos();
    for (FuseRequest suspect : suspects) {
      long unique = suspect.unique();
      Duration left = Duration.ofNanos(deadline - env.nanoTime());
      suspect.markAlone(left.isPositive());
      requireNonNull(turns.get(unique)).complete(true);
      if (left.isPositive()) {
        var _ =
            Threads.join(env.completeOnTimeout(requireNonNull(answers.get(unique)), false, left));
        suspect.markAlone(false);
      }
    }
    over.complete(true);
  }

  /** Waits for the turn of a request that the last server left, and then runs it. */
  public void replay(long unique, Runnable answer) {
    var _ = Threads.join(turns.getOrDefault(unique, over));
    answer.run();
    Optional.ofNullable(answers.get(unique)).ifPresent(answered -> answered.complete(true));
  }

  /** Returns once new requests may be taken. */
  public void awaitEnd() {
    var _ = Threads.join(over);
  }
}
