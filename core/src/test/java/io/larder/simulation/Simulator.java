package io.larder.simulation;

import static java.util.Comparator.comparingLong;

import io.larder.base.Hashing;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.PriorityQueue;
import java.util.Queue;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;
import java.util.random.RandomGenerator;
import java.util.stream.Collectors;

/**
 * Runs the product's own threads one at a time, in an order that a seed decides, on a clock that
 * moves only when all of them wait. So a test of a ten-minute timeout takes a millisecond, and a
 * seed replays a run exactly.
 *
 * <p>Each thread is a virtual thread that this class schedules. It runs until it waits: for a lock,
 * a monitor, a future or the clock. Fakes add {@link SimulatedProcess#sleep} or {@link
 * Thread#yield} where another thread should get a chance. Code under test must take all its time,
 * threads and randomness from its {@link SimulatedProcess}, and must not wait on a real socket.
 * Real files are fine.
 */
public final class Simulator {
  private static final Instant START = Instant.parse("2026-01-01T00:00:00Z");

  /**
   * A test fails after this much simulated time. Periodic tasks keep the clock moving, so only this
   * limit can detect a test that hangs.
   */
  private static final Duration TIME_LIMIT = Duration.ofHours(12);

  private static final int MAX_STEPS_AT_ONE_INSTANT = 5_000_000;

  private static final Comparator<Task> BY_ID = comparingLong(task -> task.id);

  private final SplittableRandom random;
  private final Thread carrier = Thread.currentThread();
  private final Set<Task> alive = new LinkedHashSet<>();
  private final List<Task> runnable = new ArrayList<>();
  private final Set<Task> onMonitors = new LinkedHashSet<>();
  private final Queue<Task> handedOff = new ConcurrentLinkedQueue<>();
  private final PriorityQueue<Timer> timers =
      new PriorityQueue<>(comparingLong(Timer::dueNanos).thenComparingLong(Timer::order));
  private final SimulatedProcess test = new SimulatedProcess(this, "test");
  private long nanos;
  private long nextId;
  private long fingerprint;
  private int stepsAtThisInstant;
  private Task current;
  private Throwable failure;

  private Simulator(long seed) {
    random = new SplittableRandom(seed);
  }

  /**
   * Runs the body as a simulated thread, until it ends or any thread fails. Threads that are still
   * alive then are abandoned.
   *
   * @return a hash of the whole schedule, which is the same for each run of a seed
   */
  public static long run(long seed, Consumer<Simulator> body) {
    var simulator = new Simulator(seed);
    try (var log = new DeferredLog()) {
      simulator.runUntilEnd(simulator.test.start("main", () -> body.accept(simulator)), log);
    } catch (InterruptedException e) {
      simulator.failure = e;
    }
    if (simulator.failure != null) {
      throw new AssertionError(
          "with -Dlarder.seed=%d, after %s of simulated time: %s"
              .formatted(seed, simulator.elapsed(), simulator.failure),
          simulator.failure);
    }
    return simulator.fingerprint;
  }

  /** A new process, with no threads yet. */
  public SimulatedProcess process(String name) {
    return new SimulatedProcess(this, name);
  }

  /** The process of the test's own threads. */
  public SimulatedProcess test() {
    return test;
  }

  /** The process of the calling thread. */
  public SimulatedProcess currentProcess() {
    return current.process;
  }

  public RandomGenerator random() {
    return random;
  }

  public Duration elapsed() {
    return Duration.ofNanos(nanos);
  }

  /** Starts another thread of the test. If it fails, the whole run fails immediately. */
  public CompletableFuture<Void> spawn(Runnable task) {
    var ended = new CompletableFuture<Void>();
    test.start(
        "spawned",
        () -> {
          task.run();
          ended.complete(null);
        });
    return ended;
  }

  /** Lets the other threads run until the clock has moved this far. */
  public void advance(Duration duration) {
    test.sleep(duration);
  }

  long nanos() {
    return nanos;
  }

  Instant now() {
    return START.plusNanos(nanos);
  }

  Thread newThread(SimulatedProcess process, String name, Runnable body) {
    var task = new Task(process, name, body);
    alive.add(task);
    return task.thread;
  }

  /** Schedules an action. It runs between the steps of the threads, so it must not block. */
  Timer schedule(Duration delay, Runnable action) {
    long delayNanos = delay.compareTo(TIME_LIMIT) > 0 ? 2 * TIME_LIMIT.toNanos() : delay.toNanos();
    var timer = new Timer(nanos + Math.max(0, delayNanos), random.nextLong(), action);
    timers.add(timer);
    return timer;
  }

  void cancel(Timer timer) {
    timers.remove(timer);
  }

  /** Removes a process's threads. They never run again, not even their {@code finally} blocks. */
  void remove(SimulatedProcess process) {
    alive.removeIf(task -> task.process.equals(process));
    runnable.removeIf(task -> task.process.equals(process));
    onMonitors.removeIf(task -> task.process.equals(process));
  }

  private void runUntilEnd(Thread main, DeferredLog log) throws InterruptedException {
    while (failure == null && main.isAlive()) {
      log.flush();
      if (Thread.interrupted()) {
        fail("the test was interrupted");
      } else if (!runOneThread() && !collectMonitorWaiters()) {
        fireNextTimer();
      }
    }
  }

  private boolean runOneThread() {
    var candidates = new ArrayList<>(runnable);
    candidates.removeIf(task -> task.process.isFrozen());
    candidates.sort(BY_ID);
    if (candidates.isEmpty()) {
      return false;
    }
    Task task = candidates.get(random.nextInt(candidates.size()));
    runnable.remove(task);
    onMonitors.remove(task);
    fingerprint = Hashing.mix(Hashing.mix(fingerprint, task.id), nanos);
    current = task;
    runStep(task);
    current = null;
    if (!task.thread.isAlive()) {
      alive.remove(task);
    } else if (alive.contains(task)
        && !runnable.contains(task)
        && LockSupport.getBlocker(task.thread) == null) {
      onMonitors.add(task);
    }
    if (++stepsAtThisInstant > MAX_STEPS_AT_ONE_INSTANT) {
      fail("threads keep running, and the clock cannot move");
    }
    return true;
  }

  /**
   * The JDK's own threads take the monitors of its cleaners and reference queues whenever the
   * garbage collector has run. Waiting for one of those does not end a step, or the schedule would
   * vary.
   */
  private void runStep(Task task) {
    task.step.run();
    while (task.waitsForTheJdk()) {
      while (!runnable.remove(task) && !handedOff.remove(task)) {
        Thread.onSpinWait();
      }
      task.step.run();
    }
  }

  /**
   * Makes runnable the threads whose monitors have been released. This is done only when no other
   * thread can run, because the JDK hands them over in real time, which would make the schedule
   * vary.
   */
  private boolean collectMonitorWaiters() throws InterruptedException {
    if (onMonitors.stream().anyMatch(task -> task.thread.getState() != Thread.State.WAITING)) {
      VirtualThreads.awaitMonitorHandOffs();
    }
    boolean any = false;
    for (Task task = handedOff.poll(); task != null; task = handedOff.poll()) {
      if (alive.contains(task)) {
        onMonitors.remove(task);
        any |= runnable.add(task);
      }
    }
    return any;
  }

  private void fireNextTimer() {
    Timer timer = timers.poll();
    if (timer == null || timer.dueNanos() > TIME_LIMIT.toNanos()) {
      fail("the test never ends");
      return;
    }
    if (timer.dueNanos() > nanos) {
      stepsAtThisInstant = 0;
    }
    nanos = timer.dueNanos();
    timer.action().run();
  }

  private void fail(String what) {
    failure =
        new AssertionError(
            alive.stream()
                .filter(task -> task.thread.isAlive())
                .map(Task::describe)
                .distinct()
                .collect(Collectors.joining("\n", what + "; the threads are:\n", "")));
  }

  record Timer(long dueNanos, long order, Runnable action) {}

  private final class Task {
    final long id = nextId++;
    final SimulatedProcess process;
    final Thread thread;
    volatile Runnable step;

    Task(SimulatedProcess process, String name, Runnable body) {
      this.process = process;
      this.thread = VirtualThreads.create(process + "/" + name, this::submit, body);
      thread.setUncaughtExceptionHandler((_, thrown) -> failure = thrown);
    }

    private void submit(Runnable nextStep) {
      step = nextStep;
      Thread caller = Thread.currentThread();
      if (!caller.equals(carrier) && (current == null || !caller.equals(current.thread))) {
        handedOff.add(this);
      } else if (alive.contains(this) && !process.isDead()) {
        runnable.add(this);
      }
    }

    boolean waitsForTheJdk() {
      if (!thread.isAlive() || thread.getState() == Thread.State.WAITING) {
        return false;
      }
      String stoppedIn = VirtualThreads.innermostClass(thread);
      return stoppedIn.startsWith("jdk.internal.ref.") || stoppedIn.startsWith("java.lang.ref.");
    }

    String describe() {
      return Arrays.stream(thread.getStackTrace())
          .filter(frame -> frame.getClassName().startsWith("io.larder"))
          .filter(frame -> !frame.getClassName().startsWith(Simulator.class.getPackageName()))
          .limit(8)
          .map(frame -> frame.getFileName() + ":" + frame.getLineNumber())
          .collect(Collectors.joining(" < ", "  " + thread.getName() + ": ", ""));
    }
  }
}
