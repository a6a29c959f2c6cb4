package io.larder.objectstore.azure;

import static java.util.Objects.requireNonNullElse;

import com.azure.core.http.rest.PagedResponse;
import com.azure.core.util.Context;
import com.azure.storage.blob.models.BlobItem;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreRetries;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Optional;
import java.util.function.Predicate;

/** A volume's objects in a container, where JuiceFS's storage {@code wasb} keeps them. */
final class AzureStore implements ObjectStore {
  private static final Duration PROBE_TIMEOUT = Duration.ofSeconds(8);
  private static final int PAGE_KEYS = 1000;

  private final Container container;

  AzureStore(Container container) {
    this.container = container;
  }

  @Override
  public int get(String key, MemorySegment into) {
    return container.get(key, into);
  }

  @Override
  public void getRange(String key, long offset, MemorySegment into) {
    container.getRange(key, null, offset, into);
  }

  @Override
  public void put(String key, MemorySegment content) {
    var _ = container.put(key, content);
  }

  @Override
  public void delete(String key) {
    container.delete(key, null);
  }

  @Override
  public void list(String directory, Predicate<ObjectInfo> visitor) {
    String marker = "";
    do {
      String from = marker;
      PagedResponse<BlobItem> page =
          StoreRetries.call(() -> container.list(directory + "/", true, from, PAGE_KEYS));
      for (BlobItem blob : page.getValue()) {
        if (!blob.getName().endsWith("/")
            && !Container.isDirectory(blob)
            && !visitor.test(
                new ObjectInfo(
                    blob.getName(),
                    blob.getProperties().getContentLength(),
                    blob.getProperties().getLastModified().toInstant()))) {
          return;
        }
      }
      marker = requireNonNullElse(page.getContinuationToken(), "");
    } while (!marker.isEmpty());
  }

  @Override
  public void createBucket() {
    try {
      var _ =
          container.callUnless(
              Reason.EXISTS,
              "",
              connection ->
                  connection.container().createWithResponse(null, null, null, Context.NONE));
    } catch (LarderException e) {
      throw ObjectStore.creationFailure(this, e);
    }
  }

  /** JuiceFS would take any scheme for the protocol. */
  @Override
  public String completeAddress(String address) {
    return address.replaceFirst("(?i)^(?!https?:)[a-z]+://", "https://");
  }

  @Override
  public Optional<byte[]> probe(String key) {
    return container.getStart(key, MAX_PROBE_BYTES, PROBE_TIMEOUT);
  }

  @Override
  public void close() {
    container.close();
  }

  @Override
  public String toString() {
    return container.toString();
  }
}
