package io.larder.base.concurrent;

/** A task that is repeated until it is closed. */
public interface Periodic extends AutoCloseable {
  @Override
  void close();
}
