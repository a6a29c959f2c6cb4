package io.larder.simulation;

import java.lang.reflect.Constructor;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.util.Arrays;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;

/**
 * Creates virtual threads with a custom scheduler. The JDK has no public API for that, so the
 * tests' JVM opens {@code java.lang} to reflection.
 */
final class VirtualThreads {
  private static final Constructor<?> BUILDER = findBuilder();
  private static final Field CONTINUATION = findField("cont");
  private static final Field SCOPE = findField("VTHREAD_SCOPE");
  private static final Method NEW_WALKER = findNewWalker();

  private VirtualThreads() {}

  private static Field findField(String name) {
    try {
      Field field = Class.forName("java.lang.VirtualThread").getDeclaredField(name);
      field.setAccessible(true);
      return field;
    } catch (ReflectiveOperationException e) {
      throw new LinkageError("this JDK's virtual threads have no field " + name, e);
    }
  }

  private static Method findNewWalker() {
    Method factory =
        Arrays.stream(StackWalker.class.getDeclaredMethods())
            .filter(method -> method.getName().equals("newInstance"))
            .filter(method -> method.getParameterCount() == 4)
            .findFirst()
            .orElseThrow(() -> new LinkageError("this JDK cannot walk a continuation's stack"));
    factory.setAccessible(true);
    return factory;
  }

  /**
   * Returns the name of the class in which a thread has stopped. {@link Thread#getStackTrace} would
   * hand a thread that can run to its scheduler a second time.
   */
  static String innermostClass(Thread stopped) {
    try {
      var walker =
          (StackWalker)
              NEW_WALKER.invoke(null, Set.of(), null, SCOPE.get(null), CONTINUATION.get(stopped));
      return walker
          .walk(frames -> frames.map(StackWalker.StackFrame::getClassName).findFirst())
          .orElse("");
    } catch (ReflectiveOperationException e) {
      throw new LinkageError("cannot walk a virtual thread's stack", e);
    }
  }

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
