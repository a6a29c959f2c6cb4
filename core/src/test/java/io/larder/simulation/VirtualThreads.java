package io.larder.simulation;

import java.lang.reflect.Constructor;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;

/**
 * Virtual threads with a scheduler of our own. The JDK has no public way to make them, so the
 * tests' JVM opens {@code java.lang}.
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
   * Returns once each thread whose monitor has been released is back with its scheduler. The JDK
   * hands those over in batches, on a thread of its own. A marker is sent the same way twice: the
   * second is in a later batch than anything that was released before the first.
   */
  @SuppressWarnings("ThreadPriorityCheck") // Here the scheduler is ours.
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
