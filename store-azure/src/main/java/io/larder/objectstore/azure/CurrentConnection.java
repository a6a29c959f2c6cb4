package io.larder.objectstore.azure;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.StoreOptions;
import io.larder.objectstore.StoreConfig;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Follows a configuration that can change, so that new keys take effect without a new mount. */
final class CurrentConnection implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(CurrentConnection.class);
  private static final List<String> PROXY_VARIABLES =
      Stream.of("http_proxy", "https_proxy", "all_proxy", "no_proxy")
          .flatMap(name -> Stream.of(name, name.toUpperCase(Locale.ROOT)))
          .toList();

  private final Supplier<StoreConfig> current;
  private final Function<StoreConfig, AzureSettings> resolver;
  private final StoreConfig.Limits limits;
  private final String name;
  private List<String> inputs;
  private Transport transport;
  private Connection connection;

  /** The transport before the last change. It stays open for the requests that still use it. */
  private @Nullable Transport previous;

  private boolean isClosed;

  CurrentConnection(
      Supplier<StoreConfig> current,
      Function<StoreConfig, AzureSettings> resolver,
      StoreConfig.Limits limits) {
    this.current = current;
    this.resolver = resolver;
    this.limits = limits;
    StoreConfig first = current.get();
    AzureSettings settings = resolver.apply(first);
    this.name = settings.toString();
    this.inputs = inputsOf(first);
    this.transport = new Transport(settings.network(), limits);
    this.connection = new Connection(settings, transport);
  }

  /** Returns all of a configuration that the settings depend on. */
  private static List<String> inputsOf(StoreConfig config) {
    StoreOptions options = config.options();
    return Stream.concat(
            Stream.of(
                config.accessKey().reveal(),
                config.secretKey().reveal(),
                config.sessionToken().reveal(),
                options.ownVariable(ConnectionString.VARIABLE),
                options.get(StoreOptions.IDENTITY),
                options.get(StoreOptions.CA_CERTIFICATES),
                options.get(StoreOptions.STORAGE_CLASS),
                options.get(StoreOptions.KMS_KEY),
                String.valueOf(options.mayUseAmbientCredentials())),
            PROXY_VARIABLES.stream().map(options::ownVariable))
        .toList();
  }

  Connection get() {
    StoreConfig config = current.get();
    List<String> now = inputsOf(config);
    synchronized (this) {
      if (isClosed) {
        throw new IllegalStateException(name + " is closed");
      } else if (!now.equals(inputs)) {
        try {
          change(resolver.apply(config));
        } catch (LarderException e) {
          // A right that was taken away must end at once, but a mistake need not end the mount.
          if (e.reason() == Reason.STORE_DENIED) {
            throw e;
          }
          LOG.warn("keeping the object store's keys: {}", e.getMessage());
        }
        inputs = now;
      }
      return connection;
    }
  }

  private void change(AzureSettings settings) {
    if (!settings.toString().equals(name)) {
      throw LarderException.invalid(
          "the new ones are for " + settings + ", which needs a new mount");
    }
    var next = new Transport(settings.network(), limits);
    connection = new Connection(settings, next);
    if (previous != null) {
      previous.close();
    }
    previous = transport;
    transport = next;
  }

  @Override
  public synchronized void close() {
    isClosed = true;
    transport.close();
    if (previous != null) {
      previous.close();
    }
  }

  @Override
  public String toString() {
    return name;
  }
}
