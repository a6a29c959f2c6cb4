package io.larder.config;

import io.larder.base.LarderException;
import java.util.Arrays;

/**
 * The values of {@code cache-eviction}, which choose how normal blocks are evicted. The package
 * {@code cache.eviction} implements them.
 */
public enum EvictionPolicy {
  EPOCH("epoch"),
  LRU("lru"),
  TWO_RANDOM("2-random"),
  NONE("none");

  private final String label;

  EvictionPolicy(String label) {
    this.label = label;
  }

  static EvictionPolicy parse(String text) {
    return Arrays.stream(values())
        .filter(eviction -> eviction.label.equalsIgnoreCase(text.strip().replace('_', '-')))
        .findFirst()
        .orElseThrow(
            () -> LarderException.invalid("'" + text + "' is not epoch, lru, 2-random or none"));
  }

  @Override
  public String toString() {
    return label;
  }
}
