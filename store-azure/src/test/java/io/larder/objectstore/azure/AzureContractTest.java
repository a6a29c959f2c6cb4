package io.larder.objectstore.azure;

import io.larder.objectstore.ObjectStoreContract;
import io.larder.objectstore.PlainBucketContract;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.Azurite;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.Tag;

/** Holds the Azure clients to their contracts, on Azurite. */
@Tag("long")
class AzureContractTest {
  private static String urlOf(String container) {
    return Azurite.shared().endpoint() + "/" + container;
  }

  @Nested
  class Store extends ObjectStoreContract {
    @Override
    protected StoreConfig configOf(String bucket) {
      return Configs.of(
          "https://" + bucket,
          "envs",
          Configs.envs(ConnectionString.VARIABLE, Azurite.shared().connectionString()));
    }
  }

  @Nested
  class Bucket extends PlainBucketContract {
    @Override
    protected boolean tracksUploads() {
      return false;
    }

    @Override
    protected StoreConfig configOf(String bucket) {
      return Configs.of(urlOf(bucket), "secret-key", Azurite.KEY);
    }
  }
}
