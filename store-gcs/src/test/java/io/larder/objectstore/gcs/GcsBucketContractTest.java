package io.larder.objectstore.gcs;

import io.larder.objectstore.PlainBucketContract;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.GcsEmulator;
import org.junit.jupiter.api.Tag;

@Tag("long")
class GcsBucketContractTest extends PlainBucketContract {
  @Override
  protected StoreConfig configOf(String bucket) {
    return Configs.anonymous(GcsEmulator.endpoint(), bucket);
  }

  @Override
  protected boolean copiesParts() {
    return false;
  }

  @Override
  protected boolean tracksUploads() {
    return false;
  }
}
