package io.larder.fuse;

import io.larder.backend.memory.Network;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Threads;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.EnumSet;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import java.util.random.RandomGenerator;

/** One server's link to the volume. It repeats what fails, as the real clients do. */
public final class FaultyNetwork implements Network {
  private static final Duration MAX_LATENCY = Duration.ofMillis(2);
  private static final Duration MAX_STALL = Duration.ofMillis(400);

  /** How often each fault happens. A test may change them as it goes. */
  public static final class Faults {
    /** Of attempts: the request or its reply is lost, or is very late. */
    double transientShare;

    /** Of uploads and commits: they fail for good. */
    double permanentShare;

    /** While this is set, nothing gets through. */
    boolean isCut;

    /** While one of these is set, that kind of request gets no answer. */
    public final Set<Kind> unavailable = EnumSet.noneOf(Kind.class);

    /** Sees each request as it is sent. */
    public BiConsumer<Kind, Long> whenSent = (_, _) -> {};

    /** Hears of the file as soon as one of its uploads or commits is bound to fail. */
    LongConsumer whenDoomed = _ -> {};

    long lostReplies;
    long permanentFailures;

    Duration latency(RandomGenerator random) {
      Duration longest = random.nextDouble() < transientShare ? MAX_STALL : MAX_LATENCY;
      return Duration.ofNanos(random.nextLong(1000, longest.toNanos()));
    }
  }

  private final Simulator simulator;
  private final SimulatedProcess server;
  private final Faults faults;
  private final RetryPolicy retries;
  private final Runnable crashPoint;

  FaultyNetwork(
      Simulator simulator,
      SimulatedProcess server,
      Faults faults,
      RetryPolicy retries,
      Runnable crashPoint) {
    this.simulator = simulator;
    this.server = server;
    this.faults = faults;
    this.retries = retries;
    this.crashPoint = crashPoint;
  }

  private boolean happens(double share) {
    return simulator.random().nextDouble() < share;
  }

  @Override
  public <T> T send(Kind kind, long inode, Supplier<T> call) {
    faults.whenSent.accept(kind, inode);
    boolean storesData = kind == Kind.UPLOAD || kind == Kind.COMMIT;
    boolean isDoomed = storesData && happens(faults.permanentShare);
    if (isDoomed) {
      faults.permanentFailures++;
      faults.whenDoomed.accept(inode);
      if (kind == Kind.UPLOAD && happens(0.7)) {
        server.sleep(latency());
        throw new LarderException(Reason.STORE_DENIED, "the bucket refuses the upload");
      }
    }
    OutageTracker.Call attempts = new OutageTracker(server, "the volume answers").begin(retries);
    boolean neverArrives = isDoomed && happens(0.5);
    while (true) {
      if (!faults.isCut
          && !faults.unavailable.contains(kind)
          && !neverArrives
          && !happens(faults.transientShare)) {
        CompletableFuture<T> outcome = deliver(call, storesData);
        server.sleep(latency());
        crashPoint.run();
        if (!isDoomed && !happens(faults.transientShare)) {
          return Threads.join(outcome);
        }
        faults.lostReplies++;
      }
      boolean isStore = kind == Kind.UPLOAD || kind == Kind.DOWNLOAD;
      attempts.pauseOrThrow(
          new LarderException(
              isStore ? Reason.STORE_UNAVAILABLE : Reason.METADATA_UNAVAILABLE, "no answer"));
    }
  }

  /** An upload or a commit may arrive after its sender has died, even after its successor's. */
  private <T> CompletableFuture<T> deliver(Supplier<T> call, boolean outlivesSender) {
    var outcome = new CompletableFuture<T>();
    Runnable arrive =
        () -> {
          try {
            outcome.complete(call.get());
          } catch (LarderException refusal) {
            outcome.completeExceptionally(refusal);
          }
        };
    var _ = (outlivesSender ? simulator.test() : server).after(latency(), arrive);
    crashPoint.run();
    outcome.handle((_, _) -> true).join();
    return outcome;
  }

  private Duration latency() {
    return faults.latency(simulator.random());
  }
}
