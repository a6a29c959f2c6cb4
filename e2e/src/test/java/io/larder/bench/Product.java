package io.larder.bench;

/** What the benchmark compares. */
enum Product {
  LARDER,
  JUICEFS,

  /** A directory on the disk that also holds the caches. */
  DISK
}
