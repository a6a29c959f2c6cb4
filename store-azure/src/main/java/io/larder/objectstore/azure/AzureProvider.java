package io.larder.objectstore.azure;

import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.StoreProvider;
import java.util.Map;
import java.util.function.Supplier;

/** Opens the containers of Azure Blob Storage. */
public final class AzureProvider implements StoreProvider {
  private final Map<String, String> processVariables;

  public AzureProvider() {
    this(System.getenv());
  }

  AzureProvider(Map<String, String> processVariables) {
    this.processVariables = processVariables;
  }

  @Override
  public ObjectStore openStore(
      String location, Supplier<StoreConfig> current, StoreConfig.Limits limits) {
    return new AzureStore(open(ContainerUrl.ofVolume(location), current, limits));
  }

  @Override
  public PlainBucket openBucket(Supplier<StoreConfig> current, StoreConfig.Limits limits) {
    return new AzurePlainBucket(
        open(ContainerUrl.ofBucket(current.get().bucket()), current, limits));
  }

  private Container open(
      ContainerUrl url, Supplier<StoreConfig> current, StoreConfig.Limits limits) {
    return new Container(
        new CurrentConnection(
            current, config -> AzureSettings.of(url, config, current, processVariables), limits));
  }
}
