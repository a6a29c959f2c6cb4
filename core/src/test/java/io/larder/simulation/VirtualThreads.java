package io.larder.simulation;

import java.lang.reflect.Constructor;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;

/**
 * Creates virtual threads with a custom scheduler. The JDK has no public API for that, so the
 * tests' JVM opens {@code java.lang} to reflection.
 */
final class VirtualThreads {
  private static final Constructor<?> BUILDER = findBuilder();

  private VirtualThreads() {}

  private static Constructor<?> findBuilder() {
    try {
      Constructor<?> builder =
          Class.forName("java.lang.ThreadBuilders$VirtualThreadBuilder")
              .getDeclaredConstructor(Executor.class);
      builder.setAccessible(true);
      return builder;
    } catch (ReflectiveOperationException e) {
      throw new LinkageError("this JDK's virtual threads take no scheduler", e);
    }
  }

  /** Whenever the thread can run, the scheduler is given a task that runs it until it waits. */
  static Thread create(String name, Executor scheduler, Runnable task) {
    try {
      return ((Thread.Builder) BUILDER.newInstance(scheduler)).name(name).unstarted(task);
    } catch (ReflectiveOperationException e) {
      throw new LinkageError("cannot make a virtual thread", e);
    }
  }

  /**
   * Returns once every thread whose monitor has been released is back with its scheduler. The JDK
   * hands such threads over in batches, on a thread of its own. So this sends a marker thread the
   * same way twice: the second marker is in a later batch than any thread that was released before
   * the first.
   */
  // Yielding is deterministic with this scheduler.
  @SuppressWarnings("ThreadPriorityCheck")
  static void awaitMonitorHandOffs() throws InterruptedException {
    for (int marker = 0; marker < 2; marker++) {
      Object monitor = new Object();
      BlockingQueue<Runnable> steps = new LinkedBlockingQueue<>();
      Runnable hold =
          () -> {
            synchronized (monitor) {
              Thread.yield();
            }
          };
      create("holder", steps::add, hold).start();
      create("marker", steps::add, hold).start();
      // The holder enters, the marker blocks, the holder leaves; the marker enters, and leaves.
      for (int step = 0; step < 5; step++) {
        steps.take().run();
      }
    }
  }
}
