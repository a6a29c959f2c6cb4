package io.larder.fuse;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.backend.bucket.SimulatedBucketRuntime;
import io.larder.backend.memory.MemoryBucket;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import java.lang.foreign.MemorySegment;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A {@link MemoryBucket} as simulated servers reach it. Requests are late, are lost, lose their
 * responses or are refused. A part can also arrive after its sender has given up or died. A whole
 * object cannot, because no client could keep that from replacing a newer one.
 */
final class FaultyBucket {
  private static final Logger LOG = LoggerFactory.getLogger(FaultyBucket.class);
  private static final Set<String> LOCAL =
      Set.of("maxCopyBytes", "needsEqualParts", "keep", "close", "toString");
  private static final Set<String> PARTS = Set.of("putPart", "copyPart");
  private static final Set<String> OTHER_CHANGES =
      Set.of("put", "updateMetadata", "delete", "copy", "begin", "complete");
  private static final Duration MAX_DELAY = Duration.ofMillis(400);

  /** A third failure of one call would count as an outage. */
  private static final int MAX_TRANSIENT_FAILURES = 2;

  final MemoryBucket objects;

  /** The uploads that no server can know of, and so abort. */
  final Set<PlainBucket.Upload> unknownUploads = new HashSet<>();

  /** Gets the key of each request that is refused. */
  Consumer<String> whenRefused = _ -> {};

  private final Simulator simulator;
  private final ThreadLocal<Integer> transientFailures = ThreadLocal.withInitial(() -> 0);
  private long clients;

  FaultyBucket(Simulator simulator) {
    var traits = MemoryBucket.Traits.random(simulator.random(), SimulatedBucketRuntime.PART_BYTES);
    LOG.info("{}", traits);
    this.simulator = simulator;
    this.objects = new MemoryBucket(traits, simulator.test()::now);
  }

  long newClientId() {
    return ++clients;
  }

  /** Fails the run at once if the check of a changed key fails, on whichever thread that is. */
  void checkEachChange(Consumer<String> check) {
    objects.onChange(
        key -> {
          try {
            check.accept(key);
          } catch (AssertionError e) {
            var _ =
                simulator.spawn(
                    () -> {
                      throw e;
                    });
          }
        });
  }

  PlainBucket connect(SimulatedProcess server, FaultyNetwork.Faults faults, Runnable crashPoint) {
    return (PlainBucket)
        Proxy.newProxyInstance(
            PlainBucket.class.getClassLoader(),
            new Class<?>[] {PlainBucket.class},
            (_, method, arguments) ->
                LOCAL.contains(method.getName())
                    ? method.invoke(objects, arguments)
                    : send(server, faults, crashPoint, method, arguments));
  }

  private Object send(
      SimulatedProcess server,
      FaultyNetwork.Faults faults,
      Runnable crashPoint,
      Method method,
      Object[] arguments) {
    boolean isPart = PARTS.contains(method.getName());
    if (isPart && happens(faults.transientShare)) {
      deliverLate(method, arguments);
    }
    crashPoint.run();
    server.sleep(faults.latency(simulator.random()));
    if (failsForNow(faults)) {
      throw noAnswer();
    }
    boolean isRefused =
        (isPart || OTHER_CHANGES.contains(method.getName())) && happens(faults.permanentShare);
    // A refusal may also be that of a second attempt, after the first was carried out.
    if (isRefused && happens(0.6)) {
      throw refusal(faults, method, arguments);
    }
    Object response = carryOut(method, arguments);
    server.sleep(faults.latency(simulator.random()));
    crashPoint.run();
    if (!isRefused && !failsForNow(faults)) {
      return response;
    } else if (response instanceof PlainBucket.Upload upload) {
      unknownUploads.add(upload);
    }
    faults.lostReplies++;
    throw isRefused ? refusal(faults, method, arguments) : noAnswer();
  }

  private void deliverLate(Method method, Object[] arguments) {
    Object[] copies =
        Stream.of(arguments)
            .map(
                each ->
                    each instanceof MemorySegment bytes
                        ? MemorySegment.ofArray(bytes.toArray(JAVA_BYTE))
                        : each)
            .toArray();
    var _ =
        simulator
            .test()
            .after(
                Duration.ofNanos(simulator.random().nextLong(MAX_DELAY.toNanos())),
                () -> carryOut(method, copies));
  }

  private Object carryOut(Method method, Object[] arguments) {
    Object outcome = null;
    try {
      outcome = method.invoke(objects, arguments);
      return outcome;
    } catch (ReflectiveOperationException e) {
      outcome = e.getCause();
      throw e.getCause() instanceof LarderException known ? known : new IllegalStateException(e);
    } finally {
      LOG.info("{}     {}{}: {}", simulator.elapsed(), method.getName(), arguments, outcome);
    }
  }

  private boolean happens(double share) {
    return simulator.random().nextDouble() < share;
  }

  private boolean failsForNow(FaultyNetwork.Faults faults) {
    boolean fails =
        happens(faults.transientShare) && transientFailures.get() < MAX_TRANSIENT_FAILURES;
    transientFailures.set(transientFailures.get() + (fails ? 1 : 0));
    return fails;
  }

  private static LarderException noAnswer() {
    return new LarderException(Reason.STORE_UNAVAILABLE, "no answer");
  }

  private LarderException refusal(FaultyNetwork.Faults faults, Method method, Object[] arguments) {
    String key =
        arguments[0] instanceof PlainBucket.Upload upload ? upload.key() : (String) arguments[0];
    LOG.info("{}     {} {} is refused", simulator.elapsed(), method.getName(), key);
    faults.permanentFailures++;
    whenRefused.accept(key);
    return new LarderException(Reason.STORE_REFUSED, "the bucket refuses a request for " + key);
  }
}
