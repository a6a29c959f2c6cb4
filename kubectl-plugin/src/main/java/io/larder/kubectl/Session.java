package io.larder.kubectl;

import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.facts.PodCollector;
import io.larder.kubectl.facts.Target;

/** A connection to a cluster, with the namespace that the user has chosen. */
record Session(String namespace, PodCollector collector) implements AutoCloseable {
  ClusterReader reader() {
    return collector.reader();
  }

  Target find(String argument) {
    return Target.find(reader(), namespace, argument);
  }

  @Override
  public void close() {
    reader().client().close();
  }
}
