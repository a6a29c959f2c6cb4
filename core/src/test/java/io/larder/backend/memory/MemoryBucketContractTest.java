package io.larder.backend.memory;

import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.PlainBucketContract;
import io.larder.objectstore.StoreConfig;
import java.nio.file.Path;
import java.time.Instant;

/** Keeps the simulations' bucket and the real stores alike. */
class MemoryBucketContractTest extends PlainBucketContract {
  private final MemoryBucket memory =
      new MemoryBucket(
          new MemoryBucket.Traits(true, true, false, 5 << 20, 5L << 30, 1000), Instant::now);

  @Override
  protected StoreConfig configOf(String bucket) {
    throw new UnsupportedOperationException("a bucket in memory has no configuration");
  }

  @Override
  protected void create(String name) {}

  @Override
  protected PlainBucket open(String name) {
    return memory;
  }

  /** It is no test here, because this bucket has no name. */
  @Override
  protected void aMissingBucketIsNamed() {}

  /** It is no test here, because this bucket lies on the heap. */
  @Override
  protected void aMappedPartIsNotCopiedToTheHeap(Path directory) {}
}
