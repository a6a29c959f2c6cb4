package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.javaoperatorsdk.operator.processing.event.Event;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.AbstractEventSource;
import io.javaoperatorsdk.operator.processing.event.source.ResourceEventAware;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Future;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Polls a tenant's Redis or object store in the background, and wakes the reconciler with each
 * result. A server that hangs therefore never occupies one of the reconcilers' threads.
 *
 * <p>A reconciler calls {@link #latest}, which never waits. Each call arranges the next probe, so
 * polling ends when the reconciler stops asking, and a replica that does not lead never polls. A
 * resource has at most one probe running, which bounds the number of threads. After a failure the
 * pause doubles from {@link #FIRST_RETRY} up to {@link #MAX_RETRY}.
 *
 * <p>The SDK's {@code PerResourcePollingEventSource} does not fit: it makes the first fetch on the
 * reconciler's thread, and it also polls on replicas that do not lead.
 *
 * @param <T> the result of a probe
 * @param <P> the primary resource
 */
public final class ProbeEventSource<T, P extends HasMetadata> extends AbstractEventSource<T, P>
    implements ResourceEventAware<P> {
  private static final Duration FIRST_RETRY = Duration.ofSeconds(5);
  private static final Duration MAX_RETRY = Duration.ofSeconds(30);

  /** Pauses are shortened by up to this fraction, so that probes do not all run at one moment. */
  private static final double JITTER = 0.1;

  private final OperatorContext operator;
  private final Environment env;
  private final Duration interval;
  private final Predicate<T> isFailure;
  private final Map<ResourceID, Poller> pollers = new ConcurrentHashMap<>();

  /**
   * Creates an event source that the reconciler must register.
   *
   * @param interval the pause after a probe that succeeded
   * @param isFailure recognizes a result that calls for back-off, as an exception always does
   */
  public ProbeEventSource(
      OperatorContext operator, Class<T> resultType, Duration interval, Predicate<T> isFailure) {
    super(resultType);
    this.operator = operator;
    this.env = operator.env();
    this.interval = interval;
    this.isFailure = isFailure;
  }

  /**
   * Returns the result of the latest probe, or throws what that probe threw. Returns empty while
   * the first probe for this input is running; the reconciler is woken when it ends.
   *
   * @param input what the result depends on. When it changes, earlier results are discarded.
   * @param probe is given the resource as it is when the probe starts, with its newest status
   */
  public Optional<T> latest(P primary, Object input, Function<P, T> probe) {
    return pollers
        .computeIfAbsent(ResourceID.fromResource(primary), _ -> new Poller(primary))
        .latest(List.of(primary.getMetadata().getUid(), input), probe);
  }

  /** Shortens the pause after the latest probe, unless that probe failed. */
  public void expedite(P primary, Duration pause) {
    pollerOf(primary).ifPresent(poller -> poller.expedite(pause));
  }

  /**
   * Stops polling and discards the result, which would be out of date by the next {@link #latest}.
   */
  public void reset(P primary) {
    pollerOf(primary).ifPresent(Poller::reset);
  }

  /**
   * As {@link #reset}, for a probe that changes something. Returns false while one is still
   * running; the reconciler is woken when it ends.
   */
  public boolean stopProbing(P primary) {
    return pollerOf(primary).map(Poller::stop).orElse(true);
  }

  private Optional<Poller> pollerOf(P primary) {
    return Optional.ofNullable(pollers.get(ResourceID.fromResource(primary)));
  }

  @Override
  public void onResourceDeleted(P primary) {
    reset(primary);
    pollers.remove(ResourceID.fromResource(primary));
  }

  /** Results are only handed out by {@link #latest}, which checks that they are current. */
  @Override
  public Set<T> getSecondaryResources(P primary) {
    return Set.of();
  }

  @Override
  public void stop() {
    super.stop();
    pollers.values().forEach(Poller::reset);
  }

  /** A request is compared by identity, so a probe that began before a reset is never current. */
  private final class Request {
    private final Object input;
    private Function<P, T> probe;
    private @Nullable T result;
    private @Nullable RuntimeException exception;
    private long endNanos;
    private Duration retryPause = Duration.ZERO;

    Request(Object input, Function<P, T> probe) {
      this.input = input;
      this.probe = probe;
    }

    boolean hasEnded() {
      return result != null || exception != null;
    }

    void end(@Nullable T newResult, @Nullable RuntimeException newException) {
      result = newResult;
      exception = newException;
      endNanos = env.nanoTime();
      if (newResult != null && !isFailure.test(newResult)) {
        retryPause = Duration.ZERO;
      } else {
        retryPause =
            retryPause.isZero()
                ? FIRST_RETRY
                : Collections.min(List.of(retryPause.multipliedBy(2), MAX_RETRY));
      }
    }
  }

  /** Runs the probes of one resource, one at a time. Its monitor also guards its request. */
  private final class Poller {
    private final ResourceID id;
    private final Class<? extends HasMetadata> kind;
    private @Nullable Request request;
    private boolean isProbing;
    private @Nullable Future<?> timer;
    private Duration timerPause = Duration.ZERO;

    Poller(P primary) {
      id = ResourceID.fromResource(primary);
      kind = primary.getClass();
    }

    synchronized Optional<T> latest(Object input, Function<P, T> probe) {
      Request current = request;
      if (current == null || !current.input.equals(input)) {
        reset();
        current = new Request(input, probe);
        request = current;
      }
      current.probe = probe;
      if (current.hasEnded()) {
        schedule(current, current.retryPause.isZero() ? interval : current.retryPause);
      } else {
        startProbe(current);
      }
      if (current.exception != null) {
        throw current.exception;
      }
      return Optional.ofNullable(current.result);
    }

    synchronized void expedite(Duration pause) {
      if (request != null && request.hasEnded() && request.retryPause.isZero()) {
        schedule(request, pause);
      }
    }

    synchronized void reset() {
      cancelTimer();
      request = null;
    }

    synchronized boolean stop() {
      reset();
      return !isProbing;
    }

    /**
     * Sets the timer, unless a probe is running or the timer is already set for an earlier time.
     */
    private void schedule(Request current, Duration pause) {
      if (!isProbing && (timer == null || pause.compareTo(timerPause) < 0)) {
        cancelTimer();
        long pauseNanos = (long) (pause.toNanos() * (1 - env.random().nextDouble(JITTER)));
        long leftNanos = Math.max(0, current.endNanos + pauseNanos - env.nanoTime());
        timerPause = pause;
        timer = env.after(Duration.ofNanos(leftNanos), () -> startProbe(current));
      }
    }

    private void cancelTimer() {
      if (timer != null) {
        timer.cancel(false);
        timer = null;
      }
    }

    private synchronized void startProbe(Request current) {
      if (current.equals(request) && !isProbing && isRunning()) {
        cancelTimer();
        isProbing = true;
        Function<P, T> probe = current.probe;
        try {
          operator.probeExecutor().execute(() -> run(current, probe));
        } catch (OutOfMemoryError noThread) {
          isProbing = false;
          throw noThread;
        }
      }
    }

    @SuppressWarnings("unchecked") // The kind is that of P.
    private void run(Request current, Function<P, T> probe) {
      T result = null;
      RuntimeException exception = null;
      try {
        result =
            probe.apply(
                (P)
                    operator
                        .caches()
                        .find(kind, id.getNamespace().orElseThrow(), id.getName())
                        .orElseThrow());
      } catch (RuntimeException e) {
        exception = e;
      } catch (Error e) {
        exception = new IllegalStateException("a probe failed", e);
      }
      synchronized (this) {
        isProbing = false;
        current.end(result, exception);
      }
      getEventHandler().handleEvent(new Event(id));
    }
  }
}
